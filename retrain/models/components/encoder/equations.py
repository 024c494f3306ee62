"""From the vectors of one pair's words to the posteriors of its links.

With c the cosine of two words, the encoder's own posterior of their link is the mean of two softmaxes, one over the
link's row and one over its column (Dou & Neubig 2021):

    own = softmaxes(own_scale * c)

Pooling joins c to the posterior m of the statistical components. The words compete for partners under both at once,
and the result is then calibrated:

    joint = softmaxes(scale * c + prior_exponent * log(m + floor))
    log odds(pooled) = joint_weight * log odds(joint) + prior_weight * log odds(m) + bias + rarity / f^(1/3)

f is the corpus frequency of the rarer word. The statistical components find few links of rare words, so their silence
says little there.

A pair's score gains, times the encoder's weight, by how much of it is linked. The bound keeps a copied line below 0:

    8 * (min(0.85, the lesser, of the two sides, of the mean over its words of their highest posterior) - 0.6)

A softmax finds partners in any sentence, and only the statistical components can object. So where the corpus was too
small for them, the gain is at most

    16 * (the same lesser mean of the highest cosines - 0.37)

With MiniLM, that mean had medians of 0.22 to 0.29 for unrelated sentences, and of 0.53 to 0.67 for translations in four
corpora.
"""

from typing import NamedTuple

import numpy as np

from retrain.base.arrays.ragged import Array, Ragged, owners
from retrain.base.files.records import stored
from retrain.data.matrix import Matrices
from retrain.data.word_pairs import cell_positions


@stored()
class PoolingConstants(NamedTuple):
    """A model stores its own."""

    own_scale: float = 25.0
    scale: float = 14.0
    prior_exponent: float = 0.6
    floor: float = 0.02
    """It also keeps the log odds finite."""
    joint_weight: float = 1.75
    prior_weight: float = 0.4
    bias: float = -1.3
    rarity: float = 2.3

    def are_sound(self) -> bool:
        return all(abs(value) < 50 for value in self) and self.floor > 1e-6


def softmaxes(scores: Array, is_known: Array) -> Array:
    """Return the mean of the softmaxes over rows and over columns, in which only the known cells take part."""
    odds = np.exp(scores) * is_known
    return odds * sum(0.5 / np.maximum(odds.sum(axis, keepdims=True), 1e-300) for axis in (0, 1))


def own_posteriors(cosines: Array, constants: PoolingConstants) -> Array:
    """A cosine of NaN stands for a word that the encoder does not know, which gets no link."""
    return softmaxes(constants.own_scale * np.nan_to_num(cosines), ~np.isnan(cosines))


def pooled_posteriors(cosines: Array, prior: Array, frequency: Array, constants: PoolingConstants) -> Array:
    """Where the cosine is NaN, the prior stays as it is."""

    def log_odds(p: Array) -> Array:
        return np.log((p + constants.floor) / (1 - p + constants.floor))

    is_known = ~np.isnan(cosines)
    scores = constants.scale * np.nan_to_num(cosines) + constants.prior_exponent * np.log(prior + constants.floor)
    total = constants.joint_weight * log_odds(softmaxes(scores, is_known)) + constants.prior_weight * log_odds(prior)
    total += constants.bias + constants.rarity / np.cbrt(np.maximum(frequency, 1))
    return np.where(is_known, 1 / (1 + np.exp(-total)), prior)


def coverage_scores(source: Ragged, target: Ragged, posteriors: Matrices) -> Array:
    """Return what each pair's score gains under an encoder of weight 1."""
    posteriors = posteriors.where((source.lengths() > 0)[owners(posteriors.start)])
    means = []
    for side, positions in zip((source, target), cell_positions(source, target, posteriors), strict=True):
        highest = np.zeros(len(side.values))
        np.maximum.at(highest, positions, posteriors.p)
        means.append(np.bincount(owners(side.start), highest, side.rows) / np.maximum(side.lengths(), 1))
    return 8 * (np.minimum(np.min(means, 0), 0.85) - 0.6)


def similarity_score(cosines: Array) -> float:
    """Return the most that a pair's score gains under an encoder of weight 1, if its corpus was tiny."""
    return float(16 * (min(np.nan_to_num(cosines).max(axis).mean() for axis in (0, 1)) - 0.37))
