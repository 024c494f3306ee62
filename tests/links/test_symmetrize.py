"""Combining two directions."""

import pytest

import retrain as api
from support import (
    output,
    write,
)


@pytest.mark.parametrize(
    ("heuristic", "links"),
    [
        ("intersection", "0-0 1-1 5-5"),
        ("union", "0-0 0-5 1-1 1-2 2-3 4-7 5-5 7-0"),
        ("grow", "0-0 1-1 1-2 5-5"),
        ("grow-diag", "0-0 1-1 1-2 2-3 5-5"),
        ("grow-diag-final", "0-0 1-1 1-2 2-3 4-7 5-5 7-0"),
        ("grow-diag-final-and", "0-0 1-1 1-2 2-3 4-7 5-5"),
    ],
)
def test_symmetrisation(heuristic, links):
    forward, reverse = write("forward", ["0-0 1-1 1-2 0-5 5-5 4-7", ""]), write("reverse", ["0-0 1-1 2-3 5-5 7-0", ""])
    assert output("symmetrize", forward, reverse, heuristic=heuristic) == [links, ""]


def test_symmetrising_gizas_two_directions_comes_close_to_its_reference_links(shared):
    folder = shared / "corpora" / "hansards"
    ours = output("symmetrize", *(folder / "giza" / f"{way}.A3.final.gz" for way in ("tree2string", "string2tree")))
    # The order in which neighbours are visited differs between implementations.
    assert api.evaluate(ours, folder / "links.giza.txt.gz").f1 > 98
