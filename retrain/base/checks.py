"""Refusing settings that make no sense. Kernels check no bounds, so programs get the checks that commands do."""

from collections.abc import Collection
from numbers import Integral, Real

from retrain.base.errors import RetrainError


def check_choice(name: str, value: str | None, choices: Collection[str]) -> None:
    """None passes here and below: it stands for a default."""
    if value is not None and value not in choices:
        raise RetrainError(f"{name} must be one of {', '.join(choices)}, not {value!r}")


def check_count(name: str, value: int | None, least: int = 1, most: int = 1 << 30) -> None:
    if value is not None and not (isinstance(value, Integral) and least <= value <= most):
        raise RetrainError(f"{name} must be a whole number from {least} to {most:,}, not {value!r}")


def check_number(name: str, value: float | None, most: float = 1e18) -> None:
    if value is not None and not (isinstance(value, Real) and 0 <= value <= most):
        raise RetrainError(f"{name} must be a number from 0 to {most:g}, not {value!r}")


def check_share(name: str, value: float | None) -> None:
    if value is not None and not 0 < value <= 1:
        raise RetrainError(f"{name} must be above 0 and at most 1")
