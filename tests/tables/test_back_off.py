"""Rules with the same words and variables share their counts, whatever their labels and brackets."""

import re
from collections import Counter
from random import Random

import pyarrow.parquet as pq
import pytest

from retrain.tables.scoring.back_off import PRIOR_STRENGTH
from support import EXAMPLE, files, output, random_pair, read, refused, retrain


def rows(*words, **options):
    retrain("extract", "ghkm", *words, **options, output="table.parquet")
    return pq.read_table("table.parquet").to_pylist()


def random_corpus(seed):
    random = Random(seed)
    pairs = [random_pair(random, 4) for _ in range(150)]
    return files(**dict(zip(("trees", "strings", "links"), zip(*pairs, strict=True), strict=True)))


def bare(side):
    """`(S (A a) [B,1])` becomes `a [1]`."""
    tokens = (token.rstrip(")") for token in side.split() if not token.startswith("("))
    return " ".join(re.sub(r"\[.*,(\d+)\]", r"[\1]", token) for token in tokens)


@pytest.mark.parametrize("source", ["trees", "strings"])
def test_the_probabilities_follow_their_equations(source):
    corpus = random_corpus(3)
    plain = rows(**corpus, source=source, smoothing=2)
    sources, targets, rules = Counter(), Counter(), Counter()
    for row in plain:
        sides = bare(row["source"]), bare(row["target"])
        for counter, key in zip((sources, targets, rules), (*sides, sides), strict=True):
            counter[key] += row["count"]
    assert len(rules) < 0.9 * len(plain)
    backed_off = [row for row in rows(**corpus, source=source, smoothing=2, back_off=True) if row["count"]]
    for before, after in zip(plain, backed_off, strict=True):
        sides = bare(before["source"]), bare(before["target"])
        prior = rules[sides] / (sources[sides[0]] + 2)
        changed = {
            "p_target": (before["count"] + PRIOR_STRENGTH * prior) / (before["source_count"] + PRIOR_STRENGTH),
            "p_source": rules[sides] / (targets[sides[1]] + 2),
        }
        assert after == pytest.approx(before | changed)


def test_a_rare_tag_takes_the_translation_that_the_word_has_elsewhere():
    named = files(
        trees=["(S (N bank))"] * 9 + ["(S (V bank))"] * 2,
        strings=["Ufer"] * 9 + ["Ufer", "neigen"],
        links=["0-0"] * 11,
    )

    def as_verb(**options):
        table = rows(**named, source="trees", minimal=True, **options)
        return {row["target"]: row["p_target"] for row in table if row["source"] == "(V bank)"}

    assert as_verb() == {"Ufer": 0.5, "neigen": 0.5}
    assert as_verb(back_off=True)["Ufer"] > 0.7


@pytest.mark.parametrize("decoder", ["travatar", "moses"])
def test_it_is_a_decoders_default_and_leaves_the_configuration_readable_by_old_weights(decoder):
    def table(*words):
        retrain("extract", "ghkm", *EXAMPLE, *words, source="trees", decoder=decoder, output="out/table")
        return read("out/table")

    def columns(lines):
        return {re.sub(r"[-0-9.e]+( |$)", "# ", line.split(" ||| ")[2]) for line in lines}

    default, without = table(), table("--no-back-off")
    assert default == table("--back-off") != without and columns(default) == columns(without)


def test_pruning_and_the_test_set_leave_the_shared_counts_whole():
    whole = output("extract", "ghkm", *EXAMPLE, format="travatar", back_off=True)
    for pruning in ({"top": 1}, {"min_count": 2}, {"test_set": files(test=["the development of china"])["test"]}):
        kept = output("extract", "ghkm", *EXAMPLE, format="travatar", back_off=True, **pruning)
        assert set() < set(kept) < set(whole)


def test_tables_that_cannot_back_off_refuse_it():
    assert "scored table of tree rules" in refused("extract", "ghkm", *EXAMPLE, "--back-off", "--unscored")
    assert "ghkm" in refused("run", *EXAMPLE, "--back-off", extract="hiero", out="out")
