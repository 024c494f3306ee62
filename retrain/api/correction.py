"""Getting gold lines from a person."""

from retrain.base.checks import check_count
from retrain.base.files.output import PathLike
from retrain.corpus.inputs import Corpus
from retrain.corpus.problems import Summary
from retrain.engine.reading import open_session
from retrain.engine.session import Resources
from retrain.models.jobs import train_model
from retrain.models.settings import THRESHOLD, Training
from retrain.study.correction_page import first_key, write_page


def write_correction_page(
    corpus: Corpus, output: PathLike, *, pairs: int = 100, resources: Resources | None = None
) -> Summary:
    """Write a page on which to correct links, as `retrain correct` does.

    It shows the corpus's matrices or, if it has none, the posteriors that retrain finds.

    Args:
        pairs: How many pairs the page has.
    """
    check_count("pairs", pairs)
    with open_session(corpus, resources, [output], text_will_do=True) as session:
        key = first_key(session)
        if corpus.matrices:
            write_page(session, lambda task: task.shard().alignments.mean(), pairs, output, key)
        else:
            result = train_model(session, Training(threshold=THRESHOLD))
            write_page(session, lambda task: result.aligned(task).posteriors, pairs, output, key)
        return session.summarise("chose among")
