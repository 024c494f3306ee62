"""Which pairs of a batch are cut, and where."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from retrain.base.arrays.ragged import Array, Ragged, is_well_formed, ragged
from retrain.base.arrays.sparse_counts import positions_in
from retrain.base.compiled.vectors import LANES
from retrain.base.files.records import stored, to_json
from retrain.data.cells import SOURCE, TARGET
from retrain.data.shard import Shard
from retrain.engine.idle_threads import on_idle_threads
from retrain.models.components.hmm.lexicon import Lexicon
from retrain.models.components.interface import Pairs
from retrain.models.sentence_alignment.boundaries import LONGEST_SENTENCE, Boundaries, boundaries_of, inner_ends
from retrain.models.sentence_alignment.cuts import cuts_of
from retrain.models.sentence_alignment.evidence import PairSide, knowledge_of
from retrain.models.sentence_alignment.settings import CutConstants
from retrain.models.storage import Parts, Stored, require
from retrain.pretrained.reference import EncoderReference, open_encoder

_LONG_PAIR = 100
_PAIRS_AT_ONCE = 10
"""With an encoder, threads share a batch in such parts."""


def longest_sides(shard: Shard) -> Array:
    return np.maximum(shard.source.lengths(), shard.target.lengths())


def sentences_in(shard: Shard, is_terminal: Array) -> Array:
    """Return by pair how many sentences both of its sides may have."""
    return 1 + np.minimum(inner_ends(shard.source, is_terminal), inner_ends(shard.target, is_terminal))


def may_be_cut(shard: Shard, is_terminal: Array, limit: int, only_surely: bool = False) -> Array:
    """Return by pair whether to search it. With `only_surely`, two sentences may well be one with an abbreviation."""
    words, sentences = longest_sides(shard), sentences_in(shard, is_terminal)
    if only_surely:
        return (words > min(LONGEST_SENTENCE, limit)) | ((words > _LONG_PAIR) & (sentences > 3))
    return (words > min(_LONG_PAIR, limit)) | (sentences > 1)


class SentenceAligner(NamedTuple):
    """A pair's cuts depend on that pair alone. It can be sent to workers."""

    lexicon: Lexicon
    encoder: EncoderReference | None
    limit: int
    """The most words on a side of a sentence pair."""
    constants: CutConstants
    own_count: float = 0.0
    may_download: bool = True

    def _vectors(self, words: Array, symbols: Sequence[str]) -> Array:
        if not self.encoder:
            return np.zeros((len(words), 0), np.float32)
        vectors = open_encoder(self.encoder, self.may_download).word_embeddings(
            [symbols[word] for word in words.tolist()]
        )
        is_known = vectors.any(1, keepdims=True)
        vectors -= is_known * (vectors.sum(0) / np.float32(max(is_known.sum(), 1)))
        vectors /= np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-6)
        return np.pad(vectors, [(0, 0), (0, -vectors.shape[1] % LANES)])

    def _side(self, pairs: Pairs, side: int, found: Boundaries, pair: int) -> PairSide:
        written, folded = ((each.source, each.target)[side].at(pair) for each in (pairs.shard, pairs.folded))
        own = slice(found.start[pair], found.start[pair + 1])
        return PairSide(folded, self._vectors(written, pairs.symbols), *(each[own] for each in found[1:]))

    def _cuts(self, pairs: Pairs) -> list[list[int]]:
        known = knowledge_of(self.lexicon, self.own_count, bool(self.encoder))
        source, target = boundaries_of((pairs.shard.source, pairs.shard.target), pairs.symbols, self.limit)
        has_several = np.maximum(np.diff(source.start), np.diff(target.start)) > 2
        return [
            cuts_of(
                known,
                self._side(pairs, SOURCE, source, pair),
                self._side(pairs, TARGET, target, pair),
                self.limit,
                self.constants,
            )
            if has_several[pair]
            else []
            for pair in range(pairs.shard.pairs)
        ]

    def cuts(self, pairs: Pairs, chosen: Array) -> dict[int, list[int]]:
        """Return the `cuts_of` the pairs with these numbers."""
        sections = len(chosen) // _PAIRS_AT_ONCE + 1 if self.encoder else 1
        parts = [pairs.take(rows) for rows in np.array_split(chosen, sections) if len(rows)]
        return dict(
            zip(chosen.tolist(), (each for part in on_idle_threads(self._cuts, parts) for each in part), strict=True)
        )


@stored("keys cuts")
class TrainingCuts(NamedTuple):
    """Those of the training pairs that were cut, by ascending fingerprint."""

    keys: Array
    cuts: Ragged


class SentenceModel(NamedTuple):
    """What a model needs to cut pairs, besides its HMMs and its encoder."""

    constants: CutConstants = CutConstants()
    training: TrainingCuts = TrainingCuts(np.empty(0, np.int64), ragged([]))
    """The model's own lexicon might cut them elsewhere, and they would then get other links than in training."""

    def known_cuts(self, folded: Shard, limit: int) -> dict[int, list[int]]:
        """Return those of the pairs that training has cut, if they keep to this limit."""
        keys, cuts = self.training
        places, known = positions_in(keys, folded.fingerprints()), {}
        for pair in np.flatnonzero(places < len(keys)).tolist():
            own = cuts.at(places[pair])
            ends = len(folded.source.at(pair)), len(folded.target.at(pair))
            sizes = np.diff(np.append(own, ends).reshape(-1, 2), axis=0, prepend=0)
            # Kernels check no bounds, and a fingerprint may collide.
            if sizes.min() >= 0 and 0 < sizes[sizes.all(1)].max(initial=0) <= limit:
                known[pair] = own.tolist()
        return known

    def store(self) -> Parts:
        return Parts({"sentences": self.training}, {"sentences": to_json(self.constants)})

    @classmethod
    def restore(cls, stored: Stored) -> Self:
        constants, (keys, cuts) = stored.constants("sentences", CutConstants), stored.record("sentences", TrainingCuts)
        require(
            constants.are_sound() and is_well_formed(*cuts) and cuts.rows == len(keys) and not (cuts.start % 2).any()
        )
        return cls(constants, TrainingCuts(keys, cuts))


def as_rows(cuts: dict[int, list[int]], pairs: int) -> Ragged:
    return ragged([cuts.get(pair, ()) for pair in range(pairs)])
