"""Getting gold lines from a person."""

from retrain.base.checks import check_count
from retrain.base.files.output import PathLike
from retrain.corpus.inputs import Corpus
from retrain.corpus.problems import Summary
from retrain.engine.session import Resources, open_session
from retrain.models.jobs import train_model
from retrain.models.settings import Training
from retrain.study.correction_page import write_page


def write_correction_page(
    corpus: Corpus, output: PathLike, *, pairs: int = 100, resources: Resources | None = None
) -> Summary:
    """`retrain correct`: a page with the corpus's matrices or, if it has none, with those that retrain finds."""
    check_count("pairs", pairs)
    with open_session(corpus, resources, [output], text_will_do=True) as session:
        if corpus.matrices:
            write_page(session, lambda task: task.shard().alignments.mean(), pairs, output)
        else:
            result = train_model(session, Training())
            write_page(session, lambda task: result.aligned(task).posteriors, pairs, output)
        return session.summarise("chose among")
