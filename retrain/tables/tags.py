"""The tags of a corpus: the labels that stand directly over one word."""

import numpy as np

from retrain.base.arrays.packed_keys import first_of, pack, second_of
from retrain.base.arrays.ragged import Array
from retrain.base.arrays.sparse_counts import SparseCounts, add_counts, sum_by_key
from retrain.data.tokens import symbol_of
from retrain.data.trees import tag_positions
from retrain.data.vocabulary import X
from retrain.engine.session import Session, Task


def _count_tagged_words(of_strings: bool, task: Task) -> SparseCounts:
    tokens = (task.shard().source_trees if of_strings else task.shard().parses.trees).values
    at = tag_positions(tokens)
    return sum_by_key(pack(symbol_of(tokens[at]), symbol_of(tokens[at + 1])), np.ones(len(at)))


def corpus_tags(session: Session) -> list[str]:
    """Return the tags of the trees as they were read. Those with more distinct words come first."""
    tagged = add_counts(session.each("tags", _count_tagged_words, False))
    tags, words = np.unique(first_of(tagged.keys), return_counts=True)
    return [tag for _, tag in sorted(zip((-words).tolist(), session.vocabulary.decode(tags), strict=True))]


def string_tags(session: Session) -> Array:
    """Return, by symbol, the commonest tag that the word has in the trees over the strings."""
    keys, counts = add_counts(session.each("tags", _count_tagged_words, True))
    keys = keys[np.argsort(counts, kind="stable")]
    tags = np.full(len(session.vocabulary), X, np.int32)
    tags[second_of(keys)] = first_of(keys)
    return tags
