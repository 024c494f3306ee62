"""What an aligner writes."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import KW_ONLY, dataclass

from retrain.align.one_way import best_link_of_each
from retrain.align.settings import DIRECTIONS
from retrain.api.arguments import is_leaf_first
from retrain.base.arrays.sparse_counts import SparseCounts, add_counts
from retrain.base.checks import check_choice, check_count
from retrain.base.errors import RetrainError
from retrain.base.files.output import PathLike, output
from retrain.data.matrix import Matrices, format_matrices
from retrain.data.shard import Shard, one_each
from retrain.em.decoder import Aligned
from retrain.engine.session import Session, Task
from retrain.extract.lexicon import count_lexicon
from retrain.models.files import save_model
from retrain.models.hmm.model import pair_scores
from retrain.models.hmm.scores import score_lines
from retrain.models.interface import Trained
from retrain.tables.lexical_tables import SUFFIXES, write_word_tables


@dataclass(frozen=True)
class Outputs:
    """The files of `retrain align` and `retrain realign`. Where one is expected, the path of the links will do."""

    links: PathLike
    """Where to write the links."""
    _: KW_ONLY
    posteriors: PathLike | None = None
    """Where to write every link's posterior, as a matrix."""
    model: PathLike | None = None
    """Where to store the trained model."""
    scores: PathLike | None = None
    """Where to write one number for each pair, which is higher for a better translation."""
    lexicon: PathLike | None = None
    """The prefix of three files of word translation probabilities: .tsv, .s2t and .t2s."""
    lexicon_top: int | None = None
    """Keep only so many translations of each word in those."""
    order: str = "string-leaf"
    """Which side comes first in a link: "string-leaf" or "leaf-string"."""
    as_words: bool = False
    """Whether to write each link as its two words."""
    direction: str | None = None
    """Give every word of the "source" or of the "target" exactly one link, its likeliest, whatever the threshold."""

    def __post_init__(self) -> None:
        is_leaf_first(self.order)
        check_choice("direction", self.direction, DIRECTIONS)
        check_count("lexicon_top", self.lexicon_top)
        if self.lexicon_top and not self.lexicon:
            raise RetrainError("--lexicon-top limits the tables of --lexicon; give both")


def outputs_of(given: Outputs | PathLike) -> Outputs:
    return given if isinstance(given, Outputs) else Outputs(given)


def paths_in(outputs: Outputs) -> list[PathLike | None]:
    tables = [f"{outputs.lexicon}{suffix}" for suffix in SUFFIXES if outputs.lexicon]
    return [outputs.links, outputs.posteriors, outputs.model, outputs.scores, *tables]


def _chosen_links(shard: Shard, aligned: Aligned, direction: str | None) -> Matrices:
    if direction == "source":
        return best_link_of_each(aligned.posteriors, shard.words, shard.leaves.lengths())
    if direction == "target":
        return best_link_of_each(aligned.posteriors.transposed(), shard.leaves, shard.words.lengths()).transposed()
    return aligned.links


def link_lines(shard: Shard, aligned: Aligned, symbols: Sequence[str], outputs: Outputs) -> bytes:
    links = _chosen_links(shard, aligned, outputs.direction)
    leaf_first = is_leaf_first(outputs.order)
    if not outputs.as_words:
        return format_matrices(links, False, leaf_first)
    lines = []
    for pair, is_usable in enumerate(shard.usable()):
        words = shard.words.at(pair)
        leaves = shard.leaves.at(pair)
        pairs = [(symbols[words[i]], symbols[leaves[j]]) for i, j in links.at(pair) if is_usable]
        lines.append(" ".join("<sep>".join(each[::-1] if leaf_first else each) for each in pairs) + "\n")
    return "".join(lines).encode()


def _links(shared: tuple[Callable[[Task], Aligned], Sequence[str], Outputs], task: Task) -> bytes:
    return link_lines(task.shard(), shared[0](task), *shared[1:])


def _posteriors(shared: tuple[Callable[[Task], Aligned], bool], task: Task) -> bytes:
    return format_matrices(shared[0](task).posteriors, True, shared[1])


def _expected_counts(aligned: Callable[[Task], Aligned], task: Task) -> SparseCounts:
    return count_lexicon(task.shard()._replace(alignments=one_each(aligned(task).posteriors)))


def _write(path: PathLike, parts: Iterable[bytes]) -> None:
    with output(path) as file:
        file.writelines(parts)


def write_outputs(session: Session, result: Trained, outputs: Outputs) -> None:
    symbols = session.vocabulary.symbols
    if outputs.model:
        save_model(result.model(), outputs.model)
    if outputs.posteriors:
        _write(outputs.posteriors, session.each("writing", _posteriors, (result.aligned, is_leaf_first(outputs.order))))
    if outputs.scores:
        _write(outputs.scores, map(score_lines, pair_scores(session, result.aligner)))
    if outputs.lexicon:
        counts = add_counts(session.each("counting words", _expected_counts, result.aligned))
        write_word_tables(counts, symbols, outputs.lexicon, outputs.lexicon_top)
    _write(
        outputs.links, session.each("writing", _links, (result.aligned, symbols if outputs.as_words else (), outputs))
    )
