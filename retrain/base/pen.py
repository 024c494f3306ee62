"""Writing text and numbers from compiled code, after templates."""

import math
from collections.abc import Mapping, Sequence
from string import Formatter
from typing import NamedTuple

import numpy as np

from retrain.base.compiled import inline, step
from retrain.base.ragged import Array, Ragged, ragged, ragged_text
from retrain.base.simd import BLOCK, copy_block

AT, HASH = range(2)
LONGEST_NUMBER = 16
_DIGITS = 6
_SMALLEST = 1e-300
_POWERS = 10.0 ** np.arange(-310, 309)
_ZERO, _POINT, _MINUS, _PLUS, _E = b"0.-+e"


class Pen(NamedTuple):
    text: Array
    """It must have BLOCK bytes to spare."""
    state: Array
    """Where the pen is AT, and a HASH that its user keeps."""


def padded(text: Ragged) -> Ragged:
    """Make rows of bytes safe to copy in blocks."""
    return Ragged(text.start, np.concatenate([text.values, np.zeros(BLOCK, np.uint8)]))


def compile_templates(
    templates: Sequence[str], codes: Mapping[str, int], texts: Sequence[str] = ()
) -> tuple[Ragged, Ragged]:
    """Return each template as a row of steps, and the texts that they use, which follow `texts`.

    A step from 0 up writes that text. A negative one is ~code, for the {name:format} in `codes`.
    """
    literals, programs = list(texts), []
    for template in templates:
        steps = []
        for literal, name, spec, _ in Formatter().parse(template):
            if literal:
                steps.append(len(literals))
                literals.append(literal)
            if name:
                steps.append(~codes[f"{name}:{spec}" if spec else name])
        programs.append(steps)
    return ragged(programs), padded(ragged_text(literals))


@inline
def put_byte(pen: Pen, byte: int) -> None:
    pen.text[np.uint64(pen.state[AT])] = byte
    pen.state[AT] += 1


@inline
def put_bytes(pen: Pen, source: Array, start: int, end: int) -> None:
    at = pen.state[AT]
    pen.state[AT] = at + end - start
    while start < end:
        copy_block(pen.text, at, source, start)
        at, start = at + BLOCK, start + BLOCK


@inline
def put_text(pen: Pen, texts: Ragged, index: int) -> None:
    put_bytes(pen, texts.values, texts.start[np.uint64(index)], texts.start[np.uint64(index + 1)])


@inline
def _put_digits(pen: Pen, number: int, digits: int) -> None:
    rest = np.uint64(number)
    for place in range(digits - 1, -1, -1):
        pen.text[pen.state[AT] + place] = _ZERO + rest % np.uint64(10)
        rest //= np.uint64(10)
    pen.state[AT] += digits


@inline
def put_integer(pen: Pen, number: int) -> None:
    """A number from 0 to 999,999."""
    if number < 10:
        put_byte(pen, _ZERO + number)
    else:
        _put_digits(pen, number, 2 + (number > 99) + (number > 999) + (number > 9999) + (number > 99999))


@inline
def _significant(value: float) -> tuple[int, int, int]:
    """A positive number's leading digits without their trailing zeros, how many they are, and its exponent."""
    exponent = math.floor(math.log10(value))
    scale = _DIGITS - 1 - exponent
    # Dividing by an exact power, where there is one, rounds as printf does.
    digits = int(np.rint(value * _POWERS[310 + scale] if scale >= 0 else value / _POWERS[310 - scale]))
    if digits >= 10**_DIGITS:
        digits, exponent = digits // 10, exponent + 1
    count = _DIGITS
    while digits % 10 == 0:
        digits, count = digits // 10, count - 1
    return digits, count, exponent


@step
def put_number(text: Array, state: Array, value: float) -> None:
    """As printf's %g writes it, but with 0 for anything below 1e-300."""
    pen = Pen(text, state)
    if value <= -_SMALLEST:
        put_byte(pen, _MINUS)
    value = abs(value)
    if value < _SMALLEST or (value < 10**_DIGITS and value == int(value)):
        put_integer(pen, int(value))
        return
    digits, count, exponent = _significant(value)
    point = exponent if -4 <= exponent < _DIGITS else 0
    if point >= count - 1:
        put_integer(pen, digits * int(_POWERS[310 + point - count + 1]))
    else:
        unit = int(_POWERS[310 + count - 1 - point])
        put_integer(pen, digits // unit)
        put_byte(pen, _POINT)
        _put_digits(pen, digits % unit, count - 1 - point)
    if point != exponent:
        put_byte(pen, _E)
        put_byte(pen, _MINUS if exponent < 0 else _PLUS)
        _put_digits(pen, abs(exponent), 2 + (abs(exponent) > 99))
