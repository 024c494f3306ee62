"""Probabilities for every possible rule, from the expected counts of a model's own.

    p(r | root) = (c(r) + t(root) * P0(r)) / (c(root) + t(root))

Here t is the number of the root's rules, in which one with a count below 1 counts by that (Witten & Bell 1991). P0
draws the tokens of each side one by one, from their frequencies in the model's rules, which back off in the same way to
spelling a symbol byte by byte. So the probabilities of all pairs sum to at most 1, whatever weights the model has.
"""

from collections.abc import Sequence

import numpy as np

from retrain.base.arrays.ragged import Array, Ragged, owners, starts
from retrain.base.arrays.sparse_counts import positions_in
from retrain.core.rules import ONLY_STATE, Rules
from retrain.data.tokens import CLOSE, VARIABLE, is_variable, kind_of, symbol_of

_KINDS, _BYTES = 4, 257
"""A symbol's spelling has one more byte, which ends it."""


def _smoothed(groups: Array, counts: Array, log_base: Array) -> Array:
    types = np.maximum(np.bincount(groups, np.minimum(counts, 1)), 1)[groups]
    with np.errstate(divide="ignore"):
        return np.logaddexp(np.log(counts), np.log(types) + log_base) - np.log(
            np.bincount(groups, counts)[groups] + types
        )


def _log_base(rules: Ragged, counts: Array, symbols: Sequence[str]) -> Array:
    """The root is given. The state's token stands for the end of the right side, whose variables are in any order."""
    rule, tokens = owners(rules.start), rules.values.astype(np.int64)
    is_right = starts(tokens == ONLY_STATE)[1:] > rule
    is_drawn = np.ones(len(tokens), bool)
    is_drawn[rules.start[:-1]] = False
    is_call = is_right & is_variable(tokens)
    tokens = np.where(is_call, VARIABLE, np.where(kind_of(tokens) == CLOSE, CLOSE, tokens))
    distinct, index = np.unique((2 * tokens + is_right)[is_drawn], return_inverse=True)
    lengths = np.array([len(symbols[symbol].encode()) + 1 for symbol in symbol_of(distinct // 2).tolist()])
    spelled = -np.log(_KINDS) - np.log(_BYTES) * lengths
    log_p = _smoothed(distinct % 2, np.bincount(index, counts[rule[is_drawn]]), spelled)
    orders = np.append(0, np.cumsum(np.log(np.arange(1, rules.lengths().max() + 1))))[rules.sums(is_call)]
    return np.bincount(rule[is_drawn], log_p[index], rules.rows) - orders


def smoothed_log_probabilities(rules: Rules, keys: Array, counts: Array, symbols: Sequence[str]) -> Array:
    """Return them for `rules`, among which are all those with these `keys` and `counts`."""
    own = np.append(counts, 0.0)[positions_in(keys, rules.keys)]
    return _smoothed(rules.roots(), own, _log_base(rules.tokens, own, symbols))
