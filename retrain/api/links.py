"""Changing and combining links without a model."""

from collections.abc import Iterable, Sequence

from retrain.api.arguments import link_file
from retrain.base.checks import check_count, check_number
from retrain.base.errors import RetrainError
from retrain.base.files import output as files
from retrain.base.files.output import PathLike, check_outputs
from retrain.corpus.formats.link_lines import Kind
from retrain.corpus.inputs import Corpus, LinkFile, check_weights, paths_of
from retrain.corpus.link_files import LinkReader
from retrain.corpus.opening import announce
from retrain.corpus.problems import Summary
from retrain.corpus.settings import is_target_first
from retrain.data.matrix import format_matrices
from retrain.data.shard import Alignments
from retrain.engine.reading import open_session
from retrain.engine.session import Resources
from retrain.links import combination
from retrain.links.refinement import refine
from retrain.links.settings import SPAN_BEAM, SPAN_DISTORTION, SPAN_PHRASE
from retrain.links.spans import BeamSearch

_HEURISTIC = "grow-diag-final-and"


def align_spans(
    corpus: Corpus,
    output: PathLike,
    *,
    max_phrase: int = SPAN_PHRASE,
    beam: int = SPAN_BEAM,
    distortion: float = SPAN_DISTORTION,
    spans: PathLike | None = None,
    changes: PathLike | None = None,
    order: str = "string-leaf",
    resources: Resources | None = None,
) -> Summary:
    """Refine the corpus's links by forced decoding with a phrase table, as `retrain span-align` does.

    Args:
        max_phrase: The most words in a phrase.
        beam: The most hypotheses at each position.
        distortion: The cost of jumping one word.
        spans: Where to write each pair's span pairs.
        changes: Where to write how many links each pair lost and gained.
    """
    check_count("max_phrase", max_phrase, most=20)
    check_count("beam", beam, most=10_000)
    check_number("distortion", distortion, 100)
    if not corpus.evidence:
        raise RetrainError("give the links to refine with --links")
    target_first = is_target_first(order)
    with open_session(corpus, resources, [output, spans, changes], need_trees=False) as session:
        refine(session, BeamSearch(max_phrase, beam, float(distortion)), output, target_first, spans, changes)
        return session.summarise("decoded")


def _open(given: Sequence[LinkFile | PathLike], output: PathLike, kind: Kind | None = None) -> list[LinkReader]:
    described = [link_file("links", each) for each in given]
    check_outputs([output], paths_of(file.source for file in described))
    readers = [file.open(kind) for file in described]
    announce(readers)
    return readers


def symmetrize(
    forward: LinkFile | PathLike,
    reverse: LinkFile | PathLike,
    output: PathLike,
    *,
    heuristic: str = _HEURISTIC,
    order: str = "string-leaf",
) -> None:
    """Combine the links of an aligner's two directions, as `retrain symmetrize` does.

    Args:
        forward: The links of one direction. For GIZA++, the file whose plain line is the string.
        reverse: The links of the other direction, with the same side first.
        heuristic: How the directions are combined, from "intersection" to "grow-diag-final-and".
    """
    first, second = _open([forward, reverse], output, "links")
    with files.output(output) as file:
        for links in combination.symmetrized(first, second, heuristic):
            file.write(format_matrices(links, False, is_target_first(order)))


def pool_links(
    sources: Sequence[LinkFile | PathLike],
    output: PathLike,
    *,
    weights: Sequence[float] = (),
    as_nbest: bool = False,
    order: str = "string-leaf",
) -> None:
    """Write the weighted mean of several alignments as a matrix, as `retrain matrix` does.

    Args:
        sources: Files of links, matrices and n-best lists.
        weights: A weight for each file. By default they are equal.
        as_nbest: Write the weighted alignments as an n-best list, and not their matrix.
    """
    readers = _open(sources, output)
    check_weights(weights, len(readers))
    if not readers:
        raise RetrainError("give at least one file of links")
    if as_nbest and any(reader.kind == "matrix" for reader in readers):
        raise RetrainError("a matrix has no n-best list; leave out --as-nbest")
    _write(combination.pooled(readers, weights), output, as_nbest, is_target_first(order))


def combine_nbest(
    forward: LinkFile | PathLike,
    reverse: LinkFile | PathLike,
    output: PathLike,
    *,
    top: int = 10,
    heuristic: str = _HEURISTIC,
    as_nbest: bool = False,
    order: str = "string-leaf",
) -> None:
    """Write a matrix from the n-best lists of two directions, as `retrain matrix --giza` does.

    Args:
        forward: GIZA++'s n-best file whose plain line is the string.
        reverse: The file of the other direction.
        top: How many alignments are kept for each pair.
        heuristic: How the directions are combined, from "intersection" to "grow-diag-final-and".
        as_nbest: Write the weighted alignments as an n-best list, and not their matrix.
    """
    check_count("top", top)
    first, second = _open([forward, reverse], output, "nbest")
    _write(combination.combined_nbest(first, second, top, heuristic), output, as_nbest, is_target_first(order))


def _write(batches: Iterable[Alignments], output: PathLike, as_nbest: bool, target_first: bool) -> None:
    with files.output(output) as file:
        first = 0
        for batch in batches:
            if as_nbest:
                file.write(combination.format_nbest(batch, first, target_first))
            else:
                file.write(format_matrices(batch.mean(), True, target_first))
            first += len(batch.start) - 1
