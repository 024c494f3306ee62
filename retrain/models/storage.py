"""What each part of a model puts into the model's file, and takes out of it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import count, takewhile
from typing import Any, NamedTuple, TypeVar

from retrain.base.arrays.packed_keys import first_of, second_of
from retrain.base.arrays.ragged import Array
from retrain.base.arrays.sparse_counts import SparseCounts
from retrain.base.files.archive import unflatten
from retrain.base.files.records import from_json

T = TypeVar("T")


class Parts(NamedTuple):
    records: Mapping[str, tuple[Any, ...] | None] = {}
    """By name: `@stored` records of arrays. None is left out."""
    constants: Mapping[str, Any] = {}
    """By name: values that JSON can hold."""

    def joined(self, other: "Parts", prefix: str = "") -> "Parts":
        own, more = self, ({prefix + name: value for name, value in each.items()} for each in other)
        return Parts(*({**first, **second} for first, second in zip(own, more, strict=True)))


def require(is_sound: object) -> None:
    """A checksum catches accidents. These checks catch a file that was edited and packed again."""
    if not is_sound:
        raise ValueError


@dataclass(frozen=True)
class Stored:
    """An opened model file. What is missing or unsound raises LookupError, TypeError or ValueError."""

    symbols: list[str]
    header: Mapping[str, Any]
    arrays: Mapping[str, Array]
    prefix: str = ""

    def within(self, prefix: str) -> "Stored":
        return replace(self, prefix=prefix)

    def has(self, name: str) -> bool:
        return self.prefix + name in self.header["parts"]

    def record(self, name: str, kind: type[T]) -> T:
        return unflatten(kind, self.arrays, self.prefix + name)

    def optional(self, name: str, kind: type[T]) -> T | None:
        return self.record(name, kind) if self.has(name) else None

    def series(self, name: str, kind: type[T]) -> Iterator[T]:
        """Yield the records name0, name1 and so on."""
        return (self.record(each, kind) for each in takewhile(self.has, (f"{name}{number}" for number in count())))

    def constants(self, name: str, kind: type[T]) -> T:
        return from_json(kind, self.header["constants"][self.prefix + name])

    def flag(self, name: str) -> bool:
        return self.header["constants"].get(self.prefix + name) is True

    def number(self, name: str, least: float, most: float) -> float:
        require(least <= (value := self.header["constants"][self.prefix + name]) <= most)
        return float(value)

    def require_word_pairs(self, *counted_pairs: SparseCounts) -> None:
        for keys, _ in counted_pairs:
            most = max(first_of(keys.max(initial=0)), second_of(keys).max(initial=0))
            require(keys.min(initial=0) >= 0 and most < len(self.symbols))

    def require_symbols(self, symbols: Array) -> None:
        require(symbols.min(initial=0) >= 0 and symbols.max(initial=0) < len(self.symbols))
