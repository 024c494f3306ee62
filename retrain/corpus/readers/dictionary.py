"""A user's dictionary: lines of `word leaf`, or `word leaf weight`."""

import logging

import numpy as np

from retrain.base.arrays.packed_keys import pack
from retrain.base.arrays.ragged import Array
from retrain.base.arrays.sparse_counts import SparseCounts, sum_by_key
from retrain.base.errors import error_at, excerpt
from retrain.corpus.lines import Source, name_of, read_lines
from retrain.data.cells import STRING, TREE
from retrain.data.vocabulary import BLANK, Vocabulary, split_tokens

logger = logging.getLogger(__name__)


def _entry(line: str) -> tuple[str, str, float]:
    """Tabs, where there are any, separate the fields, so that an entry may be a phrase. Raise ValueError."""
    fields = [field.strip(" ") for field in line.split("\t")] if "\t" in line else split_tokens(line)
    if len(fields) not in (2, 3) or not 0 <= (weight := float(fields[2]) if fields[2:] else 1.0) <= 1e6:
        raise ValueError
    return fields[0].lower(), fields[1].lower(), weight


def read_dictionary(source: Source, encoding: str, vocabulary: Vocabulary, frequency: Array) -> SparseCounts:
    """Weights by word pair, in lower case. `frequency` is by [side, symbol]. Other entries are only counted."""
    name = name_of(source)
    weights = dict[int, float]()
    entries = 0
    turned = 0
    for number, line in enumerate(read_lines(source, encoding), 1):
        if not line:
            continue
        try:
            word, leaf, weight = _entry(line)
        except ValueError:
            expected = "expected a source word, a target word, and perhaps a weight from 0 up"
            raise error_at(name, number, f"{expected}, but found {excerpt(line)}") from None
        i = vocabulary.numbers.get(word, BLANK)
        j = vocabulary.numbers.get(leaf, BLANK)
        entries = entries + 1
        if frequency[STRING, i] and frequency[TREE, j]:
            weights[int(pack(i, j))] = max(weight, weights.get(int(pack(i, j)), 0.0))
        turned += bool(frequency[STRING, j] and frequency[TREE, i])
    logger.info(
        "%s", f"read {name} as a dictionary: the corpus has the words of {len(weights):,} of its {entries:,} entries"
    )
    if turned > 2 * len(weights):
        logger.warning("%s: more entries fit the other way round; put the source word first", name)
    return sum_by_key(np.array(list(weights), np.int64), np.array(list(weights.values())))
