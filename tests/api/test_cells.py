"""Python lists as pandas, NumPy and Arrow give them."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from retrain import Aligner, RetrainError
from support import invented_pairs

SOURCES, TARGETS = map(list, zip(*invented_pairs(40), strict=True))


@pytest.fixture(scope="module")
def aligner():
    return Aligner(tokenize=True).fit(SOURCES, TARGETS)


def tokens(lines):
    return [line.split() for line in lines]


COLUMNS = {
    "a series": pd.Series,
    "a shuffled index": lambda lines: pd.Series(lines, index=range(len(lines), 0, -1), dtype="string"),
    "categories": pd.Categorical,
    "an array": np.array,
    "arrow": lambda lines: pa.chunked_array([lines]),
    "arrow lists": lambda lines: pa.array(tokens(lines)),
    "lists from parquet": lambda lines: pa.array(tokens(lines)).to_pandas(),
    "series of tokens": lambda lines: list(map(pd.Series, tokens(lines))),
}


@pytest.mark.parametrize("column", COLUMNS.values(), ids=COLUMNS)
def test_a_column_gives_the_links_of_its_list(aligner, column):
    assert list(aligner.align(column(SOURCES), column(TARGETS))) == list(aligner.align(SOURCES, TARGETS))


@pytest.mark.parametrize(
    "empty", [None, float("nan"), np.float32("nan"), pd.NA, pa.scalar(None, pa.string()), ""], ids=repr
)
@pytest.mark.parametrize("side", [0, 1])
@pytest.mark.parametrize("form", [list, tokens])
def test_an_empty_cell_sets_its_pair_aside(aligner, empty, side, form):
    sides = [form(SOURCES[:3]), form(TARGETS[:3])]
    expected = list(aligner.align(*sides))
    sides[side][1] = empty
    first, aside, last = aligner.align(*sides)
    assert [first, last] == expected[::2] and (aside.source, aside.target, aside.links) == ((), (), [])


def test_a_number_is_a_word_and_an_array_is_one_sentence(aligner):
    assert [pair.source for pair in aligner.align([1984, "a b"], [np.int64(1984), "c d"])] == [("1984",), ("a", "b")]
    pair = aligner.align_pair(np.array(SOURCES[0].split(), dtype=object), np.array(TARGETS[0].split()))
    assert pair == aligner.align_pair(SOURCES[0], TARGETS[0])


@pytest.mark.parametrize(
    "odd", [pd.DataFrame({"a b": ["c d"]}), [b"a b"], [{"de": "a b"}]], ids=["table", "bytes", "dict"]
)
def test_what_is_no_text_is_refused(aligner, odd):
    with pytest.raises(RetrainError, match="expected"):
        aligner.align(odd, ["c d"])


@pytest.mark.parametrize("line", ["(Continued (see above))", "(Regulation (EC) No 12)", "(soft music)"])
def test_a_sentence_in_brackets_is_no_tree(aligner, line):
    pair = aligner.align_pair(line, line)
    assert "".join(pair.source) == "".join(pair.target) == line.replace(" ", "")
