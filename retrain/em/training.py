"""Inside-outside EM (Graehl & Knight 2004)."""

import logging
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from retrain.base.arrays.ragged import Array
from retrain.base.files.records import stored
from retrain.derivations.forests import DerivationForests
from retrain.derivations.inference import inside_outside
from retrain.em.weights import Normalisation, RuleWeights

logger = logging.getLogger(__name__)


@stored("rules counts log_likelihood")
class Expectation(NamedTuple):
    """Expected counts for some of the rules, or for all."""

    rules: Array
    counts: Array
    log_likelihood: float


def expect(forests: DerivationForests, tree_weights: Array, rules: Array, edge_weights: Array) -> Expectation:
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


def run_em(
    normalisation: Normalisation,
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
