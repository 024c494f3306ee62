"""Where a span goes: by its links, and by what the text shows."""

from itertools import combinations

import pytest
from hypothesis import given
from hypothesis import strategies as st

from projecting import projected
from retrain.projection.spans import Projector
from retrain.projection.texts import Stretch, text_of
from support import read, retrain, write

OWN, OTHER = text_of("aa bb cc dd ee ff gg hh", False), text_of("u v w x y z", False)
posteriors = st.dictionaries(
    st.tuples(st.integers(0, 7), st.integers(0, 5)), st.sampled_from([0.2, 0.6, 1.0]), max_size=14
)
stretches = st.tuples(st.integers(0, 22), st.integers(1, 9)).map(lambda each: Stretch(each[0], min(sum(each), 23)))


@given(posteriors, st.lists(stretches, max_size=5))
def test_places_overlap_only_where_their_spans_do(cells, spans):
    placed = Projector(OWN, OTHER, cells).spans(spans)
    for (span, (place, _)), (other, (other_place, _)) in combinations(zip(spans, placed, strict=True), 2):
        assert span.overlaps(other) or not place.overlaps(other_place)
    for span, (place, confidence) in zip(spans, placed, strict=True):
        partners = {j for i, j in cells if i in OWN.tokens_over(span)}
        tokens = OTHER.tokens_over(place)
        assert 0 < confidence <= 1 and {tokens[0], tokens[-1]} <= partners if tokens else confidence == 0


@given(posteriors, st.integers(0, 7))
def test_a_word_goes_to_the_run_with_the_highest_sum_of_gains(cells, word):
    p = [cells.get((word, j), 0.0) for j in range(6)]
    q = [min(sum(value for (i, other), value in cells.items() if other == j and i != word), 1) for j in range(6)]

    def gain(j):
        plain = p[j] - (0.15 if p[j] == max(p) else 0.5) - 0.3 * q[j]
        return max(plain * (0.3 if plain > 0 and p[j] < max(p) else 1), -0.03 - 0.4 * q[j])

    ((place, _),) = Projector(OWN, OTHER, cells).spans([OWN.stretch_of(range(word, word + 1))])
    runs = [range(first, last + 1) for first in range(6) for last in range(first, 6) if p[first] and p[last]]
    if max(p) > 0.5 and (best := max(sum(map(gain, run)) for run in runs)) > 0.1:
        assert sum(map(gain, OTHER.tokens_over(place))) == pytest.approx(best)


@pytest.mark.parametrize(
    ("tagged", "links", "expected"),
    [
        # A stray link, and an unlinked word.
        ("<b>red wine</b> is good here", "0-0 1-2 2-3 3-4 4-5 1-6", "<b>vin très rouge</b> est bon ici donc"),
        # A label that recurs, with its gloss.
        ("Click <b>Save As</b>", "0-0 1-1 2-2 1-4 2-5", "Klicke <b>Save As</b> (Speichern unter)"),
        ("<b>the fund (EIF)</b> pays", "0-0 1-1 3-3 5-5", "<b>le fonds (FEI)</b> paie"),
        ("Use <b>the “fast” mode</b>", "0-0 5-1 3-3", "Nimm <b>Modus „schnell“</b>"),
        ("Add <b>Email</b>", "0-3 1-2", "<b>E-Mail</b> hinzufügen"),
        ("Say <b>yes</b>", "0-0 1-1 1-2", "Sag <b>ja</b>!"),
        ("Hi <b>{0}</b> and <i>%1$s</i>", "0-0 2-2 4-4 6-6", "Hallo <b>{0}</b> und <i>%1$s</i>"),
        ("<b>Chatter</b>feed", "0-0", "<b>Chatter</b>verlauf"),
    ],
)
def test_the_text_shows_where_a_span_ends(tagged, links, expected):
    text = expected
    for tag in ("<b>", "</b>", "<i>", "</i>"):
        text = text.replace(tag, "")
    assert projected(tagged, text, links, tokenize=True) == expected


def test_a_confidence_is_the_share_of_the_posteriors_that_stay_inside():
    files = write("tagged", ["<b>a b</b> c <i>d</i>"]), write("text", ["x y z"])
    retrain("project", *files, matrix=write("matrix", ["0-0:1 1-1:0.9 1-2:0.1 2-1:0.5"]), scores="scores")
    assert read("scores") == [f"{1.9 / 2.5:g} 0"]
