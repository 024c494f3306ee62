"""Parent annotation (Johnson 1998): labels that tell what a noun or its modifier depends on.

A noun's label tells its place. `NOUN^_VERB` stands before its verb, `NOUN^ADP_` after its preposition, and `NOUN^`
heads the sentence, so rules can choose the case of its translation. A modifier's label tells the class of its noun, as
in `DET^NOUN2`, so rules can choose the form that agrees with it in gender and number.
"""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from retrain.base.arrays.ragged import Array
from retrain.data.normal_form import word_key
from retrain.data.vocabulary import Vocabulary

NOUN_CLASSES = 5


class Dependencies(NamedTuple):
    """The leaves of some trees."""

    names: list[str]
    """Of the distinct tags."""
    tag: Array
    """An index into the names."""
    word: Array
    governor: Array
    """The leaf that each depends on. The head of a whole tree has itself."""

    def has_tag(self, wanted: Collection[str]) -> Array:
        return np.array([name in wanted for name in self.names], bool)[self.tag]

    def places(self, leaves: Array) -> tuple[list[str], Array]:
        """Return the distinct labels that tell the places of these leaves, and which of them each has."""
        governor = self.governor[leaves]
        shape = len(self.names), len(self.names), 3
        place = np.ravel_multi_index((self.tag[leaves], self.tag[governor], np.sign(governor - leaves) + 1), shape)
        kinds, kind = np.unique(place, return_inverse=True)
        labels = [
            self.names[own] + (f"^{self.names[above]}_", "^", f"^_{self.names[above]}")[side]
            for own, above, side in zip(*np.unravel_index(kinds, shape), strict=True)
        ]
        return labels, kind

    def modifiers(self, tags: Collection[str], noun: str) -> Array:
        """Return the leaves with one of these tags that depend on a noun."""
        return np.flatnonzero(self.has_tag(tags) & self.has_tag([noun])[self.governor])


class Annotation(NamedTuple):
    noun: str
    """The tag of nouns."""
    places: Sequence[str]
    """The labels of the common places. A noun in any other keeps its tag."""
    modifiers: Sequence[str]
    """The tags of the words that agree with their noun."""
    classes: Mapping[str, int]
    """By noun, in the normal form. Any other noun has the class 0."""

    def _modifier_label(self, tag: str, number: int) -> str:
        return f"{tag}^{self.noun}{number + 1}"

    def labels(self) -> list[str]:
        return [*self.places, *(self._modifier_label(tag, n) for tag in self.modifiers for n in range(NOUN_CLASSES))]

    def annotate(self, leaves: Dependencies, tags: Array, phrases: Array, vocabulary: Vocabulary) -> None:
        """Change, by leaf, the symbols of its tag and of the phrases that it heads."""
        nouns = np.flatnonzero(leaves.has_tag([self.noun]))
        labels, kind = leaves.places(nouns)
        placed = vocabulary.encode(label if label in self.places else self.noun for label in labels)
        tags[nouns] = phrases[nouns] = np.array(placed, np.int64)[kind]
        for tag in self.modifiers:
            found = leaves.modifiers([tag], self.noun)
            heads, head = np.unique(leaves.word[leaves.governor[found]], return_inverse=True)
            classes = (self.classes.get(word_key(word), 0) for word in vocabulary.decode(heads))
            tags[found] = np.array(vocabulary.encode(self._modifier_label(tag, n) for n in classes), np.int64)[head]

    @classmethod
    def restore(cls, values: Mapping[str, Any]) -> Self:
        """Raise LookupError, TypeError or ValueError for what is missing or unsound."""
        classes = {str(word): range(NOUN_CLASSES).index(number) for word, number in dict(values["classes"]).items()}
        return cls(str(values["noun"]), [*map(str, values["places"])], [*map(str, values["modifiers"])], classes)
