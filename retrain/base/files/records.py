"""The names under which records are stored. They are spelled out, so that renaming a field changes no file."""

from collections.abc import Callable, Mapping
from functools import cache
from typing import Any, TypeVar, get_args, get_origin, get_type_hints

T = TypeVar("T")

_NAMES: dict[type, tuple[str, ...]] = {}
_types: Callable[[Any], dict[str, Any]] = cache(get_type_hints)


def stored(names: str = "") -> Callable[[type[T]], type[T]]:
    """Let a named tuple be stored, with one of these blank-separated names for each field in turn.

    Without names, the fields' own are stored, and a field that is renamed needs a new version of its file.
    """

    def register(kind: type[T]) -> type[T]:
        _NAMES[kind] = tuple(names.split() or _types(kind))
        return kind

    return register


def stored_fields(kind: type) -> dict[str, Any]:
    """The type of each field, by its stored name."""
    if kind not in _NAMES:
        raise NotImplementedError(f"{kind.__name__} has no stored names; give it @stored")
    return dict(zip(_NAMES[kind], _types(kind).values(), strict=True))


def to_json(record: tuple[Any, ...]) -> dict[str, Any]:
    """Return a record of numbers, texts and their collections, by stored name."""
    return dict(zip(stored_fields(type(record)), record, strict=True))


def _converted(hint: Any, value: Any) -> Any:
    container = get_origin(hint)
    if container is dict:
        return {str(key): get_args(hint)[1](item) for key, item in value.items()}
    return container(map(get_args(hint)[0], value)) if container else hint(value)


def from_json(kind: type[T], values: Mapping[str, Any]) -> T:
    """The inverse of `to_json`. A missing or odd value is a KeyError, a TypeError or a ValueError."""
    fields = stored_fields(kind).items()
    return kind(*(_converted(hint, values[name]) for name, hint in fields))
