"""The M-steps of May & Knight (2007): from expected counts to the log weight of each rule."""

from typing import NamedTuple

import numpy as np

from retrain.base.arrays.packed_keys import pack
from retrain.base.arrays.ragged import Array
from retrain.base.files.records import stored


@stored("log_p log_c")
class RuleWeights(NamedTuple):
    """weight(r) = c(s)^(s - 1) * p(r | group), for a rule of size s. The plain model has c = 1."""

    log_p: Array
    log_c: Array
    """By size."""

    def size_atoms(self, sizes: Array) -> Array:
        """log c(s)^(s - 1), which is 0 at size 1 whatever c(1) is."""
        return np.where(sizes > 1, self.log_c[sizes], 0.0) * (sizes - 1)

    def log_weights(self, sizes: Array) -> Array:
        return self.log_p + self.size_atoms(sizes)


def log_ratio(counts: Array, totals: Array) -> Array:
    """log(count / total), where 0 / 0 is 0: a group that nothing uses has no weight to share."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(counts > 0, np.log(counts) - np.log(totals), -np.inf)


class Normalisation:
    """Which rules compete. `conditions` is each rule's root label, or whatever else it is conditioned on."""

    def __init__(self, conditions: Array, sizes: Array, size_aware: bool) -> None:
        self.sizes = sizes
        self.size_aware = size_aware
        keys = pack(conditions, sizes) if size_aware else conditions
        self.groups = np.unique(keys, return_inverse=True)[1]

    def maximise(self, counts: Array) -> RuleWeights:
        """p(r) is proportional to r's count within its group, and c(s) to (s - 1) times the count of size s."""
        log_p = log_ratio(counts, np.bincount(self.groups, counts)[self.groups])
        return RuleWeights(log_p, self._log_c(np.bincount(self.sizes, counts * (self.sizes - 1))))

    def uniform(self) -> RuleWeights:
        log_p = self.maximise(np.ones(len(self.sizes))).log_p
        return RuleWeights(log_p, self._log_c(np.bincount(self.sizes, self.sizes > 1).clip(max=1)))

    def _log_c(self, atoms: Array) -> Array:
        return log_ratio(atoms, atoms.sum()) if self.size_aware else np.zeros(len(atoms))


class TiedNormalisation(Normalisation):
    """Tiburon's M-step for tied rules. `ties` is 0 for a rule that has none.

        p(tie) = the counts of its rules / the counts of their groups

    A group's other rules share, by their counts, what its tied rules leave.
    """

    def __init__(self, conditions: Array, sizes: Array, size_aware: bool, ties: Array) -> None:
        super().__init__(conditions, sizes, size_aware)
        self._is_tied = ties > 0
        self._ties = np.unique(ties, return_inverse=True)[1]

    def maximise(self, counts: Array) -> RuleWeights:
        def totals(by: Array, values: Array) -> Array:
            return np.bincount(by, values)[by]

        tied = log_ratio(totals(self._ties, counts), totals(self._ties, totals(self.groups, counts)))
        left = log_ratio(1 - totals(self.groups, np.exp(tied) * self._is_tied), np.ones(1))
        free = log_ratio(counts, totals(self.groups, counts * ~self._is_tied))
        with np.errstate(invalid="ignore"):
            return super().maximise(counts)._replace(log_p=np.where(self._is_tied, tied, left + free))
