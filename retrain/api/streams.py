"""Answering each line of a bitext as it arrives."""

import logging
from contextlib import ExitStack

import numpy as np

from retrain.api.model import Model, as_trained, require_own_aligner
from retrain.api.outputs import Outputs, outputs_of, paths_in, unit_files
from retrain.api.rendering import Rendering, Written
from retrain.api.writing import TokenisedFiles
from retrain.base.checks import check_share
from retrain.base.errors import RetrainError, error_at
from retrain.base.files.output import PathLike, check_outputs, output
from retrain.corpus.inputs import Corpus
from retrain.corpus.lines import arriving_lines, name_of
from retrain.corpus.single_pairs import BitextStream
from retrain.data.shard import Shard
from retrain.em.alignments import Aligned
from retrain.models.kinds import MODELS
from retrain.models.online import OnlineAligner
from retrain.models.results import FAILURES
from retrain.models.sources.hmm.scores import SET_ASIDE, score_lines

logger = logging.getLogger(__name__)


def _check(corpus: Corpus, outputs: Outputs, model: Model) -> None:
    others = corpus.trees, corpus.kbest, corpus.evidence, corpus.lessons, corpus.dictionary
    if not corpus.bitext or any(others):
        raise RetrainError("a stream is one --bitext, by default standard input; leave out the other inputs")
    if outputs.model or outputs.lexicon:
        raise RetrainError("--save-model and --lexicon need a whole corpus; leave them out with --stream")
    if corpus.parse:
        raise RetrainError("--parse works in batches; leave out --stream, or send trees")
    require_own_aligner(model)
    check_outputs(paths_in(outputs), [*corpus.paths(), *unit_files(outputs)])


def align_stream(corpus: Corpus, outputs: Outputs | PathLike, model: Model, *, threshold: float | None = None) -> None:
    """Answer each line of a bitext as it arrives, as `--stream` does.

    A line that cannot be aligned gets an empty answer and a warning, unless the corpus is `strict`.

    Args:
        corpus: A corpus whose `bitext` may be a pipe.
        outputs: The files to write, or the path of the links alone.
        model: The trained model.
        threshold: Keep the links with this posterior. By default, the model's own choice.
    """
    outputs = outputs_of(outputs)
    check_share("threshold", threshold)
    _check(corpus, outputs, model)
    corpus = as_trained(corpus, model)
    tokenised = TokenisedFiles(outputs, corpus.encoding)
    assert corpus.bitext is not None
    name = name_of(corpus.bitext)
    bitext = BitextStream(name, corpus, needs_trees=model.kind in MODELS)
    online = OnlineAligner(model._trained, corpus)
    with ExitStack() as stack:
        files = [
            stack.enter_context(output(path)) if path else None
            for path in (outputs.links, outputs.posteriors, outputs.scores)
        ]
        for number, line in enumerate(arriving_lines(corpus.bitext, corpus.encoding), 1):
            if isinstance(line, str) and bitext.is_header(line):
                continue
            own_lines = tokenised.take(1)
            try:
                if isinstance(line, UnicodeError):
                    raise RetrainError(
                        f"the bytes cannot be decoded ({getattr(line, 'reason', line)}); give --encoding"
                    )
                sides = bitext.split(line)
                shard, aligned = online.align(sides, bitext.formats, threshold)
                answers, failure = _answer(online, shard, aligned, own_lines, outputs)
            except RetrainError as error:
                answers = [b"\t\t\n" if outputs.with_text else b"\n", b"\n", score_lines(np.array([SET_ASIDE]))]
                failure = str(error)
            if failure and corpus.strict:
                raise error_at(name, number, failure)
            if failure:
                logger.warning("%s", error_at(name, number, failure))
            for file, answer in zip(files, answers, strict=True):
                if file:
                    file.write(answer)
                    file.flush()


def _answer(
    online: OnlineAligner, shard: Shard, aligned: Aligned, tokenised: list[list[str]], outputs: Outputs
) -> tuple[list[bytes], str]:
    """Return links, posteriors and score, and what went wrong with the pair, if anything did."""
    written = list(map(Written, online.reader.texts, tokenised))
    rendering = Rendering(shard, aligned, online.vocabulary.symbols, written, outputs)
    scores = score_lines(online.score(shard)) if outputs.scores else b""
    causes = [each.detail for each in rendering.mismatches] or list(FAILURES.get(aligned.status[0], ()))
    return [rendering.link_lines(), rendering.posterior_lines(), scores], ": ".join(causes)
