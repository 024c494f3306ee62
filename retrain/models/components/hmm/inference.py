"""One pair of HMMs: what it stores, and how it gives a shard its counts, posteriors and scores."""

from typing import NamedTuple

import numpy as np

from retrain.base.arrays.key_order import number_distinct
from retrain.base.arrays.packed_keys import first_of, pack, second_of
from retrain.base.arrays.ragged import Array, Ragged, owners
from retrain.base.arrays.sparse_counts import (
    NO_COUNTS,
    Lookup,
    SparseCounts,
    counts_at,
    lookup,
    sum_by_key,
)
from retrain.base.files.records import stored
from retrain.data.cells import SOURCE, TARGET, source_of, target_of, to_cell
from retrain.data.matrix import Matrices, collect
from retrain.data.shard import Shard
from retrain.data.tokens import is_word, symbol_of
from retrain.data.vocabulary import BLANK
from retrain.data.word_pairs import by_side, count_words
from retrain.models.components.hmm.agreement import (
    CLASSES,
    FIRST_CLASS,
    OTHER,
    Bitext,
    HmmCounts,
    Pass,
    align_pairs,
    expect,
    first_hmm_counts,
)
from retrain.models.components.hmm.forms import Forms
from retrain.models.components.hmm.lexicon import Lexicon, make_lexicon
from retrain.models.components.hmm.preorder import preorder
from retrain.models.components.hmm.settings import HmmConstants

_TAGS = 2
_LOCAL_ITERATIONS = 2


@stored("tags swaps")
class Syntax(NamedTuple):
    """What the second pair of HMMs knows about trees. For plain text it is empty, and the leaves keep their order."""

    tags: SparseCounts
    """Frequencies by label. A leaf without a class of its own takes its tag's."""
    swaps: SparseCounts


@stored()
class Bootstrap(NamedTuple):
    frequencies: SparseCounts
    aligner: HmmCounts
    """Over the leaves as they stand."""


@stored("syntax aligner")
class Preordered(NamedTuple):
    syntax: Syntax
    aligner: HmmCounts
    """Over the leaves in the order of the source's language."""


class Hmm(NamedTuple):
    """An aligner, with its tables indexed by the word ids of one vocabulary."""

    lexicon: Lexicon
    jumps: Array
    classes: Array
    """By [SOURCE, TARGET or _TAGS, symbol]."""
    swaps: Lookup | None
    constants: HmmConstants
    trained_on: SparseCounts | None = None
    """By fingerprint: the copies of a pair in the training corpus. None stands for one copy of every pair."""


def commonest(frequency: Array, count: int) -> Array:
    """Return so many symbols, the most frequent first. Ties go to the lower symbol."""
    seen = np.flatnonzero(frequency)
    if 0 < count < len(seen):
        seen = np.flatnonzero(frequency >= np.partition(frequency[seen], -count)[-count])
    return seen[np.argsort(-frequency[seen], kind="stable")[:count]]


def _rank(frequency: Array, first: int, count: int) -> Array:
    """Return a class for each of the most frequent symbols, and OTHER for the rest."""
    classes = np.full(len(frequency), OTHER, np.int32)
    frequent = commonest(frequency, count)
    classes[frequent] = first + np.arange(len(frequent))
    return classes


def classify(frequencies: SparseCounts, syntax: Syntax | None, symbols: int, constants: HmmConstants) -> Array:
    tags = syntax.tags if syntax else NO_COUNTS
    first_tag = FIRST_CLASS + constants.frequent_words
    words = [_rank(side, FIRST_CLASS, constants.frequent_words) for side in by_side(frequencies, symbols)]
    return np.array([*words, _rank(np.bincount(tags.keys, tags.counts, symbols), first_tag, CLASSES - first_tag)])


def build_hmm(
    frequencies: SparseCounts,
    aligner: HmmCounts,
    forms: Forms,
    constants: HmmConstants,
    syntax: Syntax | None = None,
    classes: Array | None = None,
) -> Hmm:
    """By default, the `classes` of the words follow from these frequencies."""
    lexicon = make_lexicon(aligner.links, frequencies, forms.stems[bool(syntax)], forms.letter_bigrams, constants)
    swaps = lookup(syntax.swaps) if syntax and len(syntax.tags.keys) else None
    classes = classify(frequencies, syntax, forms.size, constants) if classes is None else classes
    return Hmm(lexicon, aligner.jumps, classes, swaps, constants)


def leaf_tags(trees: Ragged) -> Array:
    return symbol_of(trees.values[np.flatnonzero(is_word(trees.values)) - 1])


def count_tags(shard: Shard) -> SparseCounts:
    tags = leaf_tags(shard.first_trees()).astype(np.int64)
    return sum_by_key(tags, np.ones(len(tags)))


def _copies(hmm: Hmm, shard: Shard) -> Array:
    return counts_at(hmm.trained_on, shard.fingerprints()) if hmm.trained_on else np.ones(shard.pairs)


def _bitext(hmm: Hmm, shard: Shard) -> tuple[Bitext, Array]:
    """The shard as this aligner sees it, and where each leaf was before."""
    order = np.arange(len(shard.target.values))
    classes = hmm.classes[TARGET, shard.target.values]
    if hmm.swaps is not None:
        trees = shard.first_trees()
        order = preorder(trees, hmm.swaps, hmm.constants)
        classes = np.where(classes == OTHER, hmm.classes[_TAGS, leaf_tags(trees)], classes)
    leaves = Ragged(shard.target.start, shard.target.values[order])
    leave_one_out = hmm.constants.leave_one_out * (_copies(hmm, shard) > 0)
    return Bitext(shard.source, leaves, hmm.classes[SOURCE, shard.source.values], classes[order], leave_one_out), order


def first_counts(shard: Shard, forms: Forms, constants: HmmConstants) -> SparseCounts:
    """Model 1 on one shard alone. This finds the word pairs worth keeping, so that no table ever holds all."""
    # The shard's symbols are numbered anew, or each shard would lay out tables of the whole vocabulary's size.
    symbols, numbers = number_distinct(np.concatenate([[BLANK], shard.source.values, shard.target.values]))
    _, source, target = np.split(numbers.astype(np.int32), [1, 1 + len(shard.source.values)])
    shard = shard._replace(source=Ragged(shard.source.start, source), target=Ragged(shard.target.start, target))
    stems = number_distinct(forms.stems[0][symbols].astype(np.int64))[1].astype(np.int32)
    letter_bigrams = forms.letter_bigrams[symbols]
    frequencies = count_words(shard.source, shard.target)
    classes = classify(frequencies, None, len(symbols), constants)
    links, jumps = first_hmm_counts(NO_COUNTS)
    for _ in range(_LOCAL_ITERATIONS):
        lexicon = make_lexicon(links, frequencies, stems, letter_bigrams, constants)
        links = expect_shard(Hmm(lexicon, jumps, classes, None, constants), shard, use_jumps=False).links
    return SparseCounts(pack(symbols[first_of(links.keys)], symbols[second_of(links.keys)]), links.counts)


def expect_shard(hmm: Hmm, shard: Shard, use_jumps: bool) -> HmmCounts:
    return expect(_bitext(hmm, shard)[0], hmm.lexicon, hmm.jumps, Pass(use_jumps, False, hmm.constants))


def posteriors(hmm: Hmm, shard: Shard) -> Matrices:
    """The mean of both directions' link posteriors."""
    bitext, order = _bitext(hmm, shard)
    found = align_pairs(bitext, hmm.lexicon, hmm.jumps, Pass(True, True, hmm.constants))[0]
    if hmm.swaps is None:
        return found
    pair = owners(found.start)
    first = shard.target.start[pair]
    leaf = order[first + target_of(found.cells)] - first
    return collect(shard.pairs, pair, to_cell(source_of(found.cells), leaf), found.p)


def word_ratios(hmm: Hmm, shard: Shard) -> Array:
    """Return `Passed.ratios` without the counts of a pair and of its copies, which would make any pair look good."""
    bitext = _bitext(hmm, shard)[0]._replace(leave_one_out=_copies(hmm, shard))
    return align_pairs(bitext, hmm.lexicon, hmm.jumps, Pass(True, True, hmm.constants, is_scoring=True)).ratios


def is_sound(aligner: HmmCounts) -> bool:
    """Whether kernels can safely use an aligner's jumps."""
    jumps = aligner.jumps
    return jumps.shape == first_hmm_counts(NO_COUNTS).jumps.shape and bool(((jumps > 0) & (jumps < 1e9)).all())
