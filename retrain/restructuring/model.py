"""What re-structuring has learned from a corpus, and how it is applied to trees that have no links."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from retrain.base.arrays.packed_keys import first_of, pack, second_of
from retrain.base.arrays.ragged import Array, Ragged
from retrain.base.errors import DamagedFileError, RetrainError
from retrain.base.files.archive import flatten, read_archive, unflatten, write_archive
from retrain.base.files.output import PathLike
from retrain.base.files.records import stored
from retrain.data.normal_form import word_key
from retrain.data.vocabulary import Vocabulary
from retrain.restructuring.annotation import Annotation, Dependencies
from retrain.restructuring.binary_trees import NewLabels, best_binary_trees
from retrain.restructuring.nodes import HeadedNodes, governors, nodes_of, text_key
from retrain.restructuring.spans import WEIGHTS, Described

FILE_NAME = "restructuring.npz"
RESTRUCTURING = "restructuring"
_FORMAT, _VERSION = "retrain-restructuring", 2


@stored("keys weights")
class SpanWeights(NamedTuple):
    """The weights of the features that occurred in training. Binarising from the head has none."""

    keys: Array
    weights: Array


@dataclass(frozen=True)
class Restructurer:
    """It knows labels and words by their text, so it serves any vocabulary."""

    frequent_words: frozenset[str]
    """In the normal form. Features see these words, and of all others only the tags."""
    function_words: frozenset[tuple[str, str]]
    """Tags with frequent words of closed classes that mostly head a phrase, such as prepositions.

    A phrase that starts or ends with one of these as its highest word has that word in its label.
    """
    shortens_tags: bool
    """Whether tags are merged by their first letters."""
    spans: SpanWeights
    annotation: Annotation | None = None
    """Version 1 has none."""

    def tag_of(self, tag: str) -> str:
        return tag[:1] if self.shortens_tags else tag

    def phrase_of(self, tag: str, word: str) -> str:
        return f"{self.tag_of(tag)}-{word}" if (tag, word) in self.function_words else self.tag_of(tag)

    def labels(self, tags: Sequence[str]) -> list[str]:
        """Return every label that it can give to trees with these tags."""
        phrases = (self.phrase_of(*each) for each in self.function_words)
        return sorted({*map(self.tag_of, tags), *phrases, *self.annotated_labels()})

    def annotated_labels(self) -> list[str]:
        return self.annotation.labels() if self.annotation else []

    def dependencies(self, nodes: HeadedNodes, symbols: Sequence[str]) -> Dependencies:
        tags, tag = np.unique(nodes.label[nodes.tag], return_inverse=True)
        merged = [self.tag_of(symbols[each]) for each in tags.tolist()]
        names = sorted(set(merged))
        tag = np.array(list(map(names.index, merged)), np.int64)[tag]
        return Dependencies(names, tag, nodes.leaves.values, governors(nodes))

    def describe(self, nodes: HeadedNodes, symbols: Sequence[str]) -> Described:
        labels, label = np.unique(nodes.label, return_inverse=True)
        words, word = np.unique(nodes.leaves.values, return_inverse=True)
        label_keys = np.array([text_key(symbols[each]) for each in labels.tolist()], np.int64)[label]
        forms = (word_key(symbols[each]) for each in words.tolist())
        word_keys = np.array([text_key(form) * (form in self.frequent_words) for form in forms], np.int64)[word]
        return Described(nodes, label_keys, np.where(word_keys > 0, word_keys, label_keys[nodes.tag]))

    def apply(self, trees: Ragged, heads: Ragged | None, vocabulary: Vocabulary) -> Ragged:
        """Return the new trees. Labels that the vocabulary lacks are added to it."""
        symbols = vocabulary.symbols
        nodes = nodes_of(trees, heads, symbols)
        keys, kind = np.unique(pack(nodes.label[nodes.tag], nodes.leaves.values), return_inverse=True)
        tags, words = (vocabulary.decode(part(keys)) for part in (first_of, second_of))
        names = map(self.tag_of, tags), map(self.phrase_of, tags, map(word_key, words))
        labels = NewLabels(*(np.array(vocabulary.encode(each), np.int64)[kind] for each in names))
        if self.annotation:
            self.annotation.annotate(self.dependencies(nodes, symbols), *labels, vocabulary)
        weights = np.zeros(WEIGHTS if len(self.spans.keys) else 0, np.float32)
        weights[self.spans.keys] = self.spans.weights
        return best_binary_trees(self.describe(nodes, symbols), weights, labels)

    def header(self) -> dict[str, Any]:
        return {
            "frequent_words": sorted(self.frequent_words),
            "function_words": sorted(self.function_words),
            "shortens_tags": self.shortens_tags,
            "annotation": self.annotation and self.annotation._asdict(),
        }

    @classmethod
    def restore(cls, header: Mapping[str, Any], arrays: Mapping[str, Array]) -> Self:
        """Raise LookupError, TypeError or ValueError for what is missing or unsound."""
        keys, weights = spans = unflatten(SpanWeights, arrays, RESTRUCTURING)
        is_shaped = keys.dtype == np.int64 and keys.shape == weights.shape == (len(keys),)
        if not (is_shaped and ((keys >= 0) & (keys < WEIGHTS) & (np.abs(weights) < 1e3)).all()):
            raise ValueError
        function_words = frozenset((str(tag), str(word)) for tag, word in header["function_words"])
        frequent_words = frozenset(map(str, header["frequent_words"]))
        annotation = (
            Annotation.restore(header["annotation"]) if "annotation" in header and header["annotation"] else None
        )
        return cls(frequent_words, function_words, bool(header["shortens_tags"]), spans, annotation)


def save_restructurer(model: Restructurer, path: PathLike) -> None:
    write_archive(
        path, {"format": _FORMAT, "version": _VERSION, **model.header()}, dict(flatten(model.spans, RESTRUCTURING))
    )


def load_restructurer(path: PathLike) -> Restructurer:
    try:
        header, arrays = read_archive(path)
    except OSError as error:
        raise RetrainError(f"{path}: cannot be read ({error.strerror}); copy the decoder's whole folder") from None
    with suppress(LookupError, TypeError, ValueError):
        if header["format"] == _FORMAT and header["version"] > _VERSION:
            raise RetrainError(f"{path}: a newer retrain wrote this file; upgrade")
        return Restructurer.restore(header, arrays)
    raise DamagedFileError(f"{path}: the file is damaged; extract the table again")
