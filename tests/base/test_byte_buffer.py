"""Writing numbers from compiled code."""

from random import Random

import numpy as np
import pytest

from retrain.base.arrays.byte_buffer import padded
from retrain.base.arrays.ragged import ragged_text
from retrain.tables.scoring.probabilities import Scored
from retrain.tables.serialisation.lines import render_lines


def test_numbers_are_printed_as_printf_does():
    random = Random(0)
    values = [0, 1, 999999.5, 1e6, 0.0001, 0.00009999996, 0.001953125, 100000, 1234.5, -2.5e-3, 1e-100, 0.1 + 0.2]
    values += [
        random.choice([1, -1]) * round(random.random(), random.randint(1, 9)) * 10.0 ** random.randint(-40, 12) + 0.0
        for _ in range(5000)
    ]
    keys, numbers = padded(ragged_text([""] * len(values))), np.arange(len(values))
    printed = (
        bytes(render_lines(Scored(keys, numbers, {"count": np.array(values, float)}, numbers), "{count}"))
        .decode()
        .split()
    )
    wrong = [(text, value) for text, value in zip(printed, values, strict=True) if text != f"{value:g}"]
    # A seventh digit of 5 followed by nothing can round either way, by the last bit of the product.
    assert all(
        f"{value:.8e}".partition("e")[0].endswith("500") and float(text) == pytest.approx(value, rel=6e-6)
        for text, value in wrong
    )
