"""What an encoder is given to read."""

import pytest

import retrain as api
from retrain.pretrained.usual_spelling import usual_spelling

KNOWN = {"the", "us", "US", "sued", "Paris", "NATO", "UNESCO", "warning", "ışık", "iki", "stop", "in"}


@pytest.mark.parametrize(
    ("written", "read"),
    [
        ("THEY SUED US IN PARIS , NATO 3", "they sued us in Paris , NATO 3"),
        ("WARNING : the US and UNESCO", "warning : the US and UNESCO"),
        ("STOP !", "stop !"),
        ("美国 和 US 的 关系", "美国 和 US 的 关系"),
        ("İKİ IŞIK", "iki ışık"),
        ("בַּ֣יִת כָּל־הָעָם ְ", "בית כל־העם ְ"),
        ("كَتَبَ ٱلْوَلَدُ هٰذَا أَمْسِ", "كتب الولد هذا أمس"),
        ("Tür हिंदी Việt", "Tür हिंदी Việt"),
    ],
)
def test_capitals_and_vowel_marks_go(written, read):
    assert " ".join(usual_spelling(written.split(), lambda word: 1 if word in KNOWN else 3)) == read


def test_the_links_are_those_of_the_usual_spelling(minilm):
    def links(source, target):
        return api.Aligner(encoder=minilm).align_pair(source, target).links

    pair = "Das Fenster bleibt wegen Regen geschlossen", "Because of rain the window stays closed"
    assert set(links(*map(str.upper, pair))) >= {(1, 4), (2, 5), (4, 2), (5, 6)}
    english = "The boy wrote a new letter"
    assert links("كَتَبَ الْوَلَدُ رِسَالَةً جَدِيدَةً", english) == links("كتب الولد رسالة جديدة", english)
