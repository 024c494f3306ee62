"""A byte buffer into which compiled code writes text and numbers."""

from collections.abc import Mapping, Sequence
from string import Formatter
from typing import NamedTuple

import numpy as np

from retrain.base.arrays.ragged import Array, Ragged, ragged, ragged_text
from retrain.base.compiled.decorators import inline, step
from retrain.base.compiled.intrinsics import BLOCK, WIDE_BLOCK, bit_length, copy_block, lowest_bit, store_word

LONGEST_NUMBER = 16
_DIGITS = 6
_SMALLEST, _LARGEST = 1e-300, 1e300
_POWERS = 10.0 ** np.arange(-310, 309)
_ZERO, _POINT, _MINUS, _PLUS, _E = b"0.-+e"
_ZEROS, _FRACTION = (int.from_bytes(text, "little") for text in (b"000000", b"0.000"))
_TRIPLES = np.array([int.from_bytes(b"%03d" % number, "little") for number in range(1000)])


class ByteBuffer(NamedTuple):
    text: Array
    at: Array
    """One number: how much is written."""

    def written(self) -> Array:
        return self.text[: self.at[0]]


def new_buffer(room: int) -> ByteBuffer:
    """For so many bytes. Pages that are never written cost nothing."""
    return ByteBuffer(np.empty(room + WIDE_BLOCK, np.uint8), np.zeros(1, np.int64))


def padded(text: Ragged) -> Ragged:
    """Make rows of bytes safe to read in blocks."""
    return Ragged(text.start, np.concatenate([text.values, np.zeros(WIDE_BLOCK, np.uint8)]))


def compile_templates(
    templates: Sequence[str], codes: Mapping[str, int], texts: Sequence[str] = ()
) -> tuple[Ragged, Ragged]:
    """Return each template as a row of steps, and the texts that they use, which follow `texts`.

    A step from 0 up writes that text. A negative one is ~code, for the {name:format} in `codes`.
    """
    literals = list(texts)
    programs = []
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
def put_byte(buffer: ByteBuffer, byte: int) -> None:
    buffer.text[np.uint64(buffer.at[0])] = byte
    buffer.at[0] += 1


@inline
def put_bytes(buffer: ByteBuffer, origin: Array, start: int, end: int) -> None:
    at = buffer.at[0]
    buffer.at[0] = at + end - start
    copy_block(buffer.text, at, origin, start)
    while start + BLOCK < end:
        at = at + BLOCK
        start = start + BLOCK
        copy_block(buffer.text, at, origin, start)


@inline
def put_text(buffer: ByteBuffer, texts: Ragged, index: int) -> None:
    put_bytes(buffer, texts.values, texts.start[np.uint64(index)], texts.start[np.uint64(index + 1)])


@inline
def _put_word(buffer: ByteBuffer, word: int, length: int) -> None:
    store_word(buffer.text, buffer.at[0], word)
    buffer.at[0] += length


@inline
def _six_digits(number: int) -> int:
    """As a word of text, with leading zeros."""
    return _TRIPLES[np.uint32(number) // np.uint32(1000)] | _TRIPLES[np.uint32(number) % np.uint32(1000)] << 24


@inline
def put_integer(buffer: ByteBuffer, number: int) -> None:
    """A number from 0 to 999,999."""
    if number < 10:
        put_byte(buffer, _ZERO + number)
    else:
        digits = _six_digits(number)
        zeros = lowest_bit(digits ^ _ZEROS) >> 3
        _put_word(buffer, digits >> 8 * zeros, _DIGITS - zeros)


@inline
def _significant(value: float) -> tuple[int, int]:
    """A positive number's six leading digits, and its exponent."""
    # 78913 / 2^18 is log10(2), so this is the exponent or one less.
    exponent = ((np.float64(value).view(np.int64) >> 52) - 1023) * 78913 >> 18
    exponent += value >= _POWERS[311 + exponent]
    scale = _DIGITS - 1 - exponent
    # Dividing by an exact power, where there is one, rounds as printf does.
    digits = int(np.rint(value * _POWERS[310 + scale] if scale >= 0 else value / _POWERS[310 - scale]))
    return (digits, exponent) if digits < 10**_DIGITS else (digits // 10, exponent + 1)


@step
def put_number(buffer: ByteBuffer, value: float) -> None:
    """As printf's %g writes it, but with 0 for anything below 1e-300."""
    if value <= -_SMALLEST:
        put_byte(buffer, _MINUS)
    value = min(abs(value), _LARGEST)
    if value < _SMALLEST or (value < 10**_DIGITS and value == int(value)):
        put_integer(buffer, int(value))
        return
    number, exponent = _significant(value)
    digits = _six_digits(number)
    point = exponent if -4 <= exponent < _DIGITS else 0
    count = (bit_length(digits ^ _ZEROS) + 7) >> 3
    if point < 0:
        _put_word(buffer, _FRACTION, 1 - point)
        _put_word(buffer, digits, count)
    else:
        _put_word(buffer, digits, point + 1)
        _put_word(buffer, digits >> 8 * (point + 1) << 8 | _POINT, (count - point) * (count > point + 1))
    if point != exponent:
        length = 2 + (abs(exponent) > 99)
        _put_word(buffer, _E | (_MINUS if exponent < 0 else _PLUS) << 8, 2)
        _put_word(buffer, _TRIPLES[abs(exponent)] >> 8 * (3 - length), length)
