"""The alignment error rate (Och & Ney 2003), for links A, sure gold links S, and possible ones P that include S.

AER = 1 - (|A and S| + |A and P|) / (|A| + |S|)
"""

import numpy as np

from retrain.base.arrays.ragged import Array, owners
from retrain.data.matrix import Matrices

LINKS, SURE, IN_SURE, IN_POSSIBLE = range(4)


def link_counts(gold: Matrices, sentence: Array, gold_value: Array) -> Array:
    """Return |A|, |S|, |A and S| and |A and P| for each sentence, as the columns of an array.

    The links A are given by the `sentence` of each, and by the value that the gold has at its cell.
    """
    columns = (
        np.bincount(sentence, minlength=gold.rows),
        np.bincount(owners(gold.start), gold.p == 1, gold.rows),
        np.bincount(sentence, gold_value == 1, gold.rows),
        np.bincount(sentence, gold_value > 0, gold.rows),
    )
    return np.column_stack(columns).astype(np.float64)


def error_terms(counts: Array) -> tuple[Array, Array]:
    """Return the numerator and the denominator of AER, for counts whose last axis is as in `link_counts`."""
    total = counts[..., LINKS] + counts[..., SURE]
    return total - counts[..., IN_SURE] - counts[..., IN_POSSIBLE], total
