"""Answering each line of a bitext as it arrives."""

import logging
from contextlib import ExitStack

import numpy as np

from retrain.api.arguments import is_leaf_first
from retrain.api.model import Model, require_own_aligner
from retrain.api.outputs import Outputs, link_lines, outputs_of, paths_in
from retrain.base.checks import check_share
from retrain.base.errors import RetrainError, error_at
from retrain.base.files.output import PathLike, check_outputs, output
from retrain.corpus.detection.formats import FORMATS, announce
from retrain.corpus.inputs import Corpus
from retrain.corpus.lines import arriving_lines, name_of
from retrain.corpus.readers.plain_text import UNSPLIT, split_at_bars, split_at_tab
from retrain.corpus.single_pairs import looks_like_tree
from retrain.data.matrix import format_matrices
from retrain.data.shard import Shard
from retrain.em.decoder import Aligned
from retrain.models.hmm.scores import SET_ASIDE, score_lines
from retrain.models.kinds import MODELS
from retrain.models.online import OnlineAligner
from retrain.models.results import FAILURES

logger = logging.getLogger(__name__)


def _sides(line: str | UnicodeError, named: str | None) -> tuple[str, str]:
    if isinstance(line, UnicodeError):
        raise RetrainError(f"the bytes cannot be decoded ({getattr(line, 'reason', line)}); give --encoding")
    has_bars = named == "bars" or (named != "tabs" and ("|||" in line or "\t" not in line))
    string, other = split_at_bars(line) if has_bars else split_at_tab(line)
    if string.startswith(UNSPLIT):
        raise RetrainError(string[1:])
    return string, other


def _check(corpus: Corpus, outputs: Outputs, model: Model) -> None:
    others = corpus.trees, corpus.kbest, corpus.evidence, corpus.lessons, corpus.dictionary
    if not corpus.bitext or any(others):
        raise RetrainError("a stream is one --bitext, by default standard input; leave out the other inputs")
    if outputs.model or outputs.lexicon:
        raise RetrainError("--save-model and --lexicon need a whole corpus; leave them out with --stream")
    if corpus.formats.get("trees", "text") not in ("text", "brackets"):
        raise RetrainError("a stream holds plain text or Penn brackets; convert the trees first")
    require_own_aligner(model)
    check_outputs(paths_in(outputs), corpus.paths())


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
    assert corpus.bitext is not None
    online = OnlineAligner(model._trained, corpus.reading(), corpus.max_length)
    name = name_of(corpus.bitext)
    named = corpus.formats.get("trees")
    is_tree = True if model.kind in MODELS else named and named == "brackets"
    with ExitStack() as stack:
        files = [
            stack.enter_context(output(path)) if path else None
            for path in (outputs.links, outputs.posteriors, outputs.scores)
        ]
        for number, line in enumerate(arriving_lines(corpus.bitext, corpus.encoding), 1):
            try:
                string, other = _sides(line, corpus.formats.get(name) or corpus.formats.get("bitext"))
                if is_tree is None and other.strip("() "):
                    is_tree = looks_like_tree(other)
                    announce([f"{name}, right side, as {FORMATS['brackets' if is_tree else 'text'].description}"])
                answers, failure = _answer(online, *online.align(string, other, bool(is_tree), threshold), outputs)
            except RetrainError as error:
                answers = [b"\n", b"\n", score_lines(np.array([SET_ASIDE]))]
                failure = str(error)
            if failure and corpus.strict:
                raise error_at(name, number, failure)
            if failure:
                logger.warning("%s", error_at(name, number, failure))
            for file, answer in zip(files, answers, strict=True):
                if file:
                    file.write(answer)
                    file.flush()


def _answer(online: OnlineAligner, shard: Shard, aligned: Aligned, outputs: Outputs) -> tuple[list[bytes], str]:
    """Links, posteriors and score, and why the pair keeps its bootstrap links, if it does."""
    answers = [
        link_lines(shard, aligned.links, online.vocabulary.symbols, outputs),
        format_matrices(aligned.posteriors, True, is_leaf_first(outputs.order)) if outputs.posteriors else b"",
        score_lines(online.score(shard)) if outputs.scores else b"",
    ]
    return answers, ": ".join(FAILURES.get(aligned.status[0], ()))
