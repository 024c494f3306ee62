"""Answering each line of a bitext as it arrives."""

import logging
from collections.abc import Iterator

from retrain.api.model import Model
from retrain.base.checks import check_count
from retrain.base.errors import RetrainError
from retrain.base.files.output import PathLike, check_outputs
from retrain.corpus.inputs import Corpus
from retrain.corpus.problems import ProblemLog, Summary
from retrain.corpus.streams import ArrivingBitext
from retrain.engine.processes import available_cores
from retrain.models.languages import IN_NOISE
from retrain.models.loaded import check_scores
from retrain.pipeline.applier import Applier
from retrain.pipeline.outputs import Outputs, TokenisedFiles, outputs_of, paths_in, purpose_of, unit_files
from retrain.pipeline.writing import LineWriter, Piece

logger = logging.getLogger(__name__)


def _check(corpus: Corpus, outputs: Outputs) -> None:
    others = corpus.trees, corpus.kbest, corpus.evidence, corpus.lessons, corpus.dictionary
    if not corpus.bitext or any(others):
        raise RetrainError("a stream is one --bitext, by default standard input; leave out the other inputs")
    if outputs.model or outputs.lexicon:
        raise RetrainError("--save-model and --lexicon need a whole corpus; leave them out with --stream")
    if corpus.parse:
        raise RetrainError("--parse works in batches; leave out --stream, or send trees")
    check_outputs(paths_in(outputs), [*corpus.paths(), *unit_files(outputs)])


def align_stream(
    corpus: Corpus,
    outputs: Outputs | PathLike,
    model: Model,
    *,
    threshold: float | None = None,
    jobs: int | None = None,
) -> Summary:
    """Answer each line of a bitext as it arrives, as `--stream` does.

    A line that cannot be aligned gets an empty answer and a warning, unless the corpus is `strict`.

    Args:
        corpus: A corpus whose `bitext` may be a pipe.
        model: The trained model.
        jobs: How many threads build the model's tables. By default, one for each core.
    """
    outputs = outputs_of(outputs)
    check_count("jobs", jobs)
    _check(corpus, outputs)
    check_outputs(paths_in(outputs), model.loaded.files())
    # A stream has no links, so a model that was trained from links alone has nothing to start from.
    check_scores(model.loaded.model, model.loaded.name)
    applier = Applier(model.loaded, purpose_of(outputs), 0, threshold, fewest=IN_NOISE if outputs.scores else 0)
    bitext = ArrivingBitext(applier.as_trained(corpus), applier.purpose)
    writer = LineWriter(outputs, is_stream=True)
    tokenised = TokenisedFiles(outputs, corpus.encoding)
    problems, pairs = ProblemLog(), 0

    def answers() -> Iterator[Piece]:
        nonlocal pairs
        for done in applier.align_batches(
            bitext.batches(), writer, tokenised=tokenised, jobs=jobs or available_cores()
        ):
            pairs += 1
            for problem in (*done.findings.problems, *done.problems)[:1]:
                if corpus.strict:
                    raise RetrainError(str(problem))
                logger.warning("%s", problem)
                problems.extend([problem])
            yield done.value

    writer.write(answers())
    return problems.summary(pairs)
