"""The tags of a corpus: the labels that stand directly over one word."""

import numpy as np

from retrain.base.arrays.packed_keys import first_of, pack
from retrain.base.arrays.sparse_counts import SparseCounts, add_counts, sum_by_key
from retrain.data.tokens import symbol_of
from retrain.data.trees import tag_positions
from retrain.engine.session import Session, Task


def _count_tagged_words(_: None, task: Task) -> SparseCounts:
    tokens = task.shard().parses.trees.values
    at = tag_positions(tokens)
    return sum_by_key(pack(symbol_of(tokens[at]), symbol_of(tokens[at + 1])), np.ones(len(at)))


def corpus_tags(session: Session) -> list[str]:
    """Return the tags of the trees as they were read. Those with more distinct words come first."""
    tagged = add_counts(session.each("tags", _count_tagged_words, None))
    tags, words = np.unique(first_of(tagged.keys), return_counts=True)
    return [tag for _, tag in sorted(zip((-words).tolist(), session.vocabulary.decode(tags), strict=True))]
