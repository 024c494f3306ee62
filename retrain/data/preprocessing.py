"""Changing a shard's words and trees into what a model or an extractor works on."""

from typing import NamedTuple

from retrain.base.arrays.ragged import Array
from retrain.data.shard import Shard
from retrain.data.trees import binarize_trees, map_words


class Preprocessing(NamedTuple):
    folded: Array
    primed: Array
    direction: str

    def fold(self, shard: Shard) -> Shard:
        """Put the words of both sides into their normal form, which is in lower case. Labels stay as they are."""
        parses = shard.parses._replace(trees=map_words(shard.parses.trees, self.folded))
        source = shard.source.mapped(self.folded)
        target = shard.target.mapped(self.folded)
        return shard._replace(source=source, target=target, parses=parses)

    def binarize(self, shard: Shard) -> Shard:
        trees, others = (
            binarize_trees(each, self.direction, self.primed) for each in (shard.parses.trees, shard.source_trees)
        )
        return shard._replace(parses=shard.parses._replace(trees=trees), source_trees=others)

    def apply(self, shard: Shard) -> Shard:
        """The shard as a syntax model sees it."""
        return self.binarize(self.fold(shard))
