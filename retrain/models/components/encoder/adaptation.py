"""Adapting an encoder to a corpus, and finding how far to trust it there. Neither needs gold.

Each side's vectors lose their mean, which stands for the language. They are then whitened by the covariance S of the
differences between surely linked words, with a ridge of its mean eigenvalue:

    x <- (x - mean of x's side) (S + ridge * I)^(-1/2)

That plays down the directions in which translations differ. The weight in the mix rises linearly with

    (the encoder's sure links - those that a sure link of the statistical components contradicts + 2 / pairs)
    / (the sure links of the statistical components + a tenth of the words)

Only links between two different words of letters count, since any encoder matches a number with itself. They are
counted before whitening, which could learn a small sample by heart. The last term gives the encoder the benefit of the
doubt on a pair or two, where the statistical components have next to nothing to lose.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from retrain.base.arrays.ragged import Array
from retrain.base.files.records import stored
from retrain.models.components.encoder.equations import PoolingConstants, own_posteriors

Product: TypeAlias = Callable[[Array, Array], Array]

_SURE, _RULED_OUT = 0.9, 0.1
_FEWEST_WORDS = 5
"""The mean of fewer words is mostly those words themselves."""
_FEWEST_LINKS = 100
_PRIOR_LINKS, _PER_WORD = 2, 0.1
_RATIOS, _WEIGHTS = (0.17, 0.6), (0.0, 0.95)


@stored("means whitening")
class Adaptation(NamedTuple):
    """Both are matrices in one row, as a model's file takes them."""

    means: Array
    """By [side, dimension]."""
    whitening: Array
    """Empty if the corpus has too few links to learn from."""

    def unwhitened(self) -> "Adaptation":
        return self._replace(whitening=np.empty(0))


class PairExample(NamedTuple):
    """One pair of the sample."""

    vectors: Sequence[Array]
    """By side."""
    prior: Array
    """The posteriors of the statistical components."""
    is_telling: Array
    """By cell: whether it joins two different words of letters."""


class Comparer:
    def __init__(self, adaptation: Adaptation, product: Product) -> None:
        self._means = adaptation.means.astype(np.float32).reshape(2, -1)
        self._whitening = adaptation.whitening.astype(np.float32).reshape(-1, self._means.shape[1])
        self._product = product

    def centred(self, vectors: Sequence[Array]) -> list[Array]:
        return [own - mean for own, mean in zip(vectors, self._means, strict=True)]

    def cosines(self, vectors: Sequence[Array]) -> Array:
        """Return the cosine of every source word with every target word, or NaN if either is unknown."""
        both = np.concatenate(self.centred(vectors))
        both = self._product(both, self._whitening) if len(self._whitening) else both
        both /= np.maximum(np.linalg.norm(both, axis=1, keepdims=True), 1e-12)
        source, target = np.split(both, [len(vectors[0])])
        return np.where(known_cells(vectors), self._product(source, target.T).astype(np.float64), np.nan)


def known_cells(vectors: Sequence[Array]) -> Array:
    return np.outer(vectors[0].any(1), vectors[1].any(1))


def _means(examples: Sequence[PairExample]) -> Array:
    sums = np.sum([[own.sum(0, np.float64) for own in example.vectors] for example in examples], 0)
    words = np.sum([[own.any(1).sum() for own in example.vectors] for example in examples], 0)
    return sums / words[:, None] if words.min() >= _FEWEST_WORDS else np.zeros_like(sums)


def _whitening(examples: Sequence[PairExample], plain: Comparer, product: Product) -> Array:
    parts = []
    for example in examples:
        i, j = np.nonzero((example.prior > _SURE) & known_cells(example.vectors))
        source, target = plain.centred(example.vectors)
        parts.append(source[i] - target[j])
    differences = np.concatenate(parts)
    if np.count_nonzero(differences.any(1)) < _FEWEST_LINKS:
        return np.empty(0)
    values, axes = np.linalg.eigh(product(differences.T, differences).astype(np.float64))
    # Only the direction of a vector counts, so the scale is free. The rounding hides what LAPACK's threads may change.
    return ((axes / np.sqrt(values / values.mean() + 1)) @ axes.T).round(4).ravel()


def _weight(examples: Sequence[PairExample], plain: Comparer, constants: PoolingConstants) -> float:
    theirs, ours = _PRIOR_LINKS / len(examples), 0.0
    for vectors, prior, is_telling in examples:
        found = (own_posteriors(plain.cosines(vectors), constants) > _SURE) & is_telling
        sure = prior > _SURE
        contradicted = (sure.any(0) | sure.any(1, keepdims=True)) & (prior < _RULED_OUT)
        theirs += np.count_nonzero(found) - np.count_nonzero(found & contradicted)
        ours += np.count_nonzero(sure & is_telling) + _PER_WORD * min(prior.shape)
    return round(float(np.interp(theirs / ours, _RATIOS, _WEIGHTS)), 2)


def adapt(examples: Sequence[PairExample], product: Product, constants: PoolingConstants) -> tuple[Adaptation, float]:
    """Also return the encoder's weight."""
    centring = Adaptation(_means(examples).astype(np.float32).astype(np.float64).ravel(), np.empty(0))
    plain = Comparer(centring, product)
    whitening = _whitening(examples, plain, product).astype(np.float32).astype(np.float64)
    return centring._replace(whitening=whitening), _weight(examples, plain, constants)
