"""Inside-outside EM (Graehl & Knight 2004), with the M-steps of May & Knight (2007)."""

import logging
from collections.abc import Callable, Iterable
from typing import NamedTuple, Protocol

import numpy as np

from retrain.base.arrays.packed_keys import pack
from retrain.base.arrays.ragged import Array
from retrain.base.files.records import stored
from retrain.core.forests import Forests
from retrain.core.inference import inside_outside

logger = logging.getLogger(__name__)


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

    def scaled(self, log_weights: Array) -> Array:
        """Return weights in the same proportions, which sum to 1 in each group."""
        best = np.full(len(log_weights), -np.finfo(float).max)
        np.maximum.at(best, self.groups, log_weights)
        shifted = log_weights - best[self.groups]
        return shifted - np.log(np.bincount(self.groups, np.exp(shifted)).clip(1))[self.groups]

    def uniform(self) -> RuleWeights:
        log_p = self.maximise(np.ones(len(self.sizes))).log_p
        return RuleWeights(log_p, self._log_c(np.bincount(self.sizes, self.sizes > 1).clip(max=1)))

    def _log_c(self, atoms: Array) -> Array:
        return log_ratio(atoms, atoms.sum()) if self.size_aware else np.zeros(len(atoms))


class TiedNormalisation(Normalisation):
    """Tiburon's M-step for tied rules. `ties` is 0 for a rule that has none.

        p(tie) = the counts of its rules / the counts of their groups

    A group's other rules share, by their counts, what its tied rules leave. A tie whose groups are never used keeps
    its weights from the `start`.
    """

    def __init__(self, untied: Normalisation, ties: Array, start: Array) -> None:
        super().__init__(untied.groups, untied.sizes, untied.size_aware)
        self._start = start
        self._is_tied = ties > 0
        self._ties = np.unique(ties, return_inverse=True)[1]

    def maximise(self, counts: Array) -> RuleWeights:
        def totals(by: Array, values: Array) -> Array:
            return np.bincount(by, values)[by]

        competing = totals(self._ties, totals(self.groups, counts))
        tied = np.where(competing > 0, log_ratio(totals(self._ties, counts), competing), self._start)
        left = log_ratio(1 - totals(self.groups, np.exp(tied) * self._is_tied), np.ones(1))
        free = log_ratio(counts, totals(self.groups, counts * ~self._is_tied))
        with np.errstate(invalid="ignore"):
            return super().maximise(counts)._replace(log_p=np.where(self._is_tied, tied, left + free))


@stored("rules counts log_likelihood")
class Expectation(NamedTuple):
    """Expected counts for some of the rules, or for all."""

    rules: Array
    counts: Array
    log_likelihood: float


def expect(forests: Forests, tree_weights: Array, rules: Array, edge_weights: Array) -> Expectation:
    """The E-step for one shard. `rules` numbers the forests' rules in the grammar."""
    totals, posteriors = inside_outside(forests, edge_weights)
    counts = forests.per_rule(posteriors * tree_weights[forests.tree_of_edge()])
    derived = np.isfinite(totals)
    return Expectation(rules, counts, float(np.sum(totals[derived] * tree_weights[derived])))


def add_expectations(parts: Iterable[Expectation], rules: int) -> Expectation:
    """Sum over shards, in order. Rule number `rules` stands for any rule that the grammar lacks."""
    counts = np.zeros(rules + 1)
    log_likelihood = 0.0
    for part in parts:
        counts[part.rules] += part.counts
        log_likelihood += part.log_likelihood
    return Expectation(np.empty(0, np.int64), counts[:rules], log_likelihood)


class Fitted(NamedTuple):
    parameters: RuleWeights
    log_likelihoods: list[float]
    """Before each update."""


class MStep(Protocol):
    @property
    def sizes(self) -> Array: ...

    def maximise(self, counts: Array) -> RuleWeights: ...


def run_em(
    normalisation: MStep,
    parameters: RuleWeights,
    e_step: Callable[[int, Array], Expectation],
    iterations: int,
    tolerance: float,
) -> Fitted:
    """Update `iterations` times, or until the log likelihood gains less than `tolerance` of its size."""
    trace: list[float] = []
    for iteration in range(1, iterations + 1):
        expected = e_step(iteration, parameters.log_weights(normalisation.sizes))
        parameters = normalisation.maximise(expected.counts)
        trace.append(expected.log_likelihood)
        log_iteration(iteration, expected.log_likelihood)
        if tolerance > 0 and iteration > 1 and trace[-1] - trace[-2] <= tolerance * abs(trace[-2]):
            logger.info("converged")
            break
    return Fitted(parameters, trace)


def log_iteration(iteration: int, log_likelihood: float, name: str = "log likelihood") -> None:
    """Tell the likelihood under the weights that an iteration starts from."""
    logger.info("iteration %d: %s %.6f", iteration, name, log_likelihood)
