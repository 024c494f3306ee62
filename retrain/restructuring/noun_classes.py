"""Learning an annotation: which tag is the nouns', which words modify them, and the class of each noun.

Nouns of one gender and number give their modifiers' translations the same endings. So the classes are the components of
a mixture of multinomials over those endings, which EM fits:

    p(the endings of a noun) = the sum over classes k of p(k) times the product over its endings e of p(e | k)
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from retrain.base.arrays.ragged import Array
from retrain.data.normal_form import word_key
from retrain.restructuring.annotation import NOUN_CLASSES, Annotation, Dependencies

_COMMON_PLACE = 0.02
"""The least share of the nouns that stand there."""
_MODIFIES = 0.8
"""A modifier's tag has at least this share of its words under a noun."""
_ENDING = 2
"""In letters."""
_MOST_WEIGHT = 50
"""A noun counts as if it had at most so many modifiers, or the commonest nouns would each take a class."""
_RESTARTS, _ITERATIONS, _PSEUDO_COUNT = 8, 40, 0.1


class Linked(NamedTuple):
    leaves: Dependencies
    leaf: Array
    word: Array
    """By link: its leaf, and the symbol of its word in the source."""


def _noun_tag(samples: Sequence[Linked]) -> str:
    """In any tag set, the nouns are taken to be the class with the most distinct words."""
    words = defaultdict[str, set[int]](set)
    for leaves, _, _ in samples:
        for number, name in enumerate(leaves.names):
            words[name].update(leaves.word[leaves.tag == number].tolist())
    return max(sorted(words), key=lambda name: len(words[name]), default="")


def _common_places(samples: Sequence[Linked], noun: str) -> list[str]:
    counts = Counter[str]()
    for leaves, _, _ in samples:
        labels, kind = leaves.places(np.flatnonzero(leaves.has_tag([noun])))
        counts.update(dict(zip(labels, np.bincount(kind).tolist(), strict=True)))
    return sorted(label for label, count in counts.items() if count >= _COMMON_PLACE * counts.total())


def _modifier_tags(samples: Sequence[Linked], noun: str) -> list[str]:
    everywhere, under_nouns = Counter[str](), Counter[str]()
    for leaves, _, _ in samples:
        for counts, tags in ((everywhere, leaves.tag), (under_nouns, leaves.tag[leaves.modifiers(leaves.names, noun)])):
            counts.update(dict(zip(leaves.names, np.bincount(tags).tolist(), strict=False)))
    return sorted(tag for tag, count in everywhere.items() if tag != noun and under_nouns[tag] >= _MODIFIES * count)


def _endings(sample: Linked, noun: str, modifiers: Sequence[str], symbols: Sequence[str]) -> Iterator[tuple[str, str]]:
    """Yield a noun and an ending for each link of one of its modifiers."""
    leaves = sample.leaves
    is_wanted = np.isin(sample.leaf, leaves.modifiers(modifiers, noun))
    heads = leaves.word[leaves.governor[sample.leaf[is_wanted]]]
    for head, word in zip(heads.tolist(), sample.word[is_wanted].tolist(), strict=True):
        yield word_key(symbols[head]), word_key(symbols[word])[-_ENDING:]


def _fit_mixture(noun: Array, ending: Array, count: Array, posterior: Array) -> tuple[float, Array]:
    """Return the log likelihood and p(class | noun), by [class, noun], after EM from these posteriors."""
    for _ in range(_ITERATIONS):
        counts = np.array([np.bincount(ending, count * each[noun]) for each in posterior]) + _PSEUDO_COUNT
        log_endings = np.log(counts / counts.sum(axis=1, keepdims=True))
        joint = np.array([np.bincount(noun, count * each[ending]) for each in log_endings])
        joint += np.log((posterior.sum(axis=1, keepdims=True) + 1) / (posterior.shape[1] + NOUN_CLASSES))
        highest = joint.max(axis=0)
        scaled = np.exp(joint - highest)
        posterior = scaled / scaled.sum(axis=0)
    return float(np.sum(highest + np.log(scaled.sum(axis=0)))), posterior


def noun_classes(endings: Counter[tuple[str, str]]) -> dict[str, int]:
    """Return the class of each noun outside the largest, which is class 0. The counts are by noun and ending."""
    if not endings:
        return {}
    pairs = sorted(endings)
    (nouns, noun), (_, ending) = (np.unique(column, return_inverse=True) for column in zip(*pairs, strict=True))
    count = np.array([endings[pair] for pair in pairs], float)
    count *= np.minimum(_MOST_WEIGHT / np.bincount(noun, count), 1)[noun]
    random = np.random.RandomState(0)
    starts = (random.dirichlet(np.ones(NOUN_CLASSES), len(nouns)).T for _ in range(_RESTARTS))
    _, posterior = max((_fit_mixture(noun, ending, count, start) for start in starts), key=lambda fit: fit[0])
    found = posterior.argmax(axis=0)
    by_size = np.argsort(np.argsort(-np.bincount(found), kind="stable"))
    return {word: number for word, number in zip(nouns.tolist(), by_size[found].tolist(), strict=True) if number}


def learn_annotation(samples: Sequence[Linked], symbols: Sequence[str]) -> Annotation:
    noun = _noun_tag(samples)
    modifiers = _modifier_tags(samples, noun)
    endings = Counter(pair for sample in samples for pair in _endings(sample, noun, modifiers, symbols))
    return Annotation(noun, _common_places(samples, noun), modifiers, noun_classes(endings))
