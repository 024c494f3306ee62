"""`project` as one command: where its links come from, and how it reads the other side."""

import re
import subprocess
import sys

import pytest

import retrain as api
from projecting import project, projected
from support import TEXT, example, files, invented_pairs, output, read, refused, retrain, write
from tiny_encoders import write_encoder


def first_two(line):
    return re.sub(r"^(\S+ \S+)", r"<b>\1</b>", line)


def test_by_itself_it_gives_what_the_posteriors_of_realign_give_from_pipes_and_on_any_threads(
    small_shards, monkeypatch
):
    for module in ("batches", "found_links"):
        monkeypatch.setattr(f"retrain.projection.{module}.SHARD_PAIRS", 50)
    sources, targets = map(list, zip(*invented_pairs(130), strict=True))
    sources[70], targets[71] = " ".join(["long"] * 30), ""
    tagged, text = write("tagged", map(first_two, sources)), write("text", targets)
    retrain("realign", source=write("plain", sources), target=text, posteriors="matrix", max_length=20)
    result = retrain("project", tagged, text, jobs=1, max_length=20, set_aside="aside")
    assert result.stdout.splitlines() == output("project", tagged, text, matrix="matrix")
    assert result.stdout == retrain("project", "-", text, stdin="\n".join(read(tagged)), jobs=3, max_length=20).stdout
    assert result.stdout.splitlines()[:60] == list(map(first_two, targets[:60]))
    listed = [line.split(": ")[1:3] for line in read("aside")]
    assert listed == [["tagged, line 72", "lost span"]]
    assert "projected 129 of 130 spans; 1 found no place" in result.stderr


def test_with_an_encoder_one_raw_pair_is_enough():
    write_encoder("tiny", {"red": "rouge", "car": "auto", "my": "mon"})
    api.project(write("tagged", ["my <b>red</b> car."]), write("text", ["mon auto rouge."]), "out", encoder="tiny")
    assert read("out") == ["mon auto <b>rouge</b>."]
    assert "at most one" in refused("project", "tagged", "text", encoder="tiny", links=write("links", ["0-0"]))


def test_words_that_only_tags_parted_are_parted_in_the_translation():
    pairs = ["Setup", "Users", "Open Setup", "All Users"], ["Aufbau", "Nutzer", "Offen Aufbau", "Alle Nutzer"]
    tagged, text = (
        write("tagged", ["<u>Setup</u><u>Users</u>", *pairs[0] * 5]),
        write("text", ["AufbauNutzer", *pairs[1] * 5]),
    )
    assert output("project", tagged, text, force=True)[0] == "<u>Aufbau</u><u>Nutzer</u>"
    assert "too few pairs to learn from (21 of 100)" in refused("project", tagged, text, quiet=True)


def test_a_model_gives_what_its_posteriors_give_and_either_side_may_be_annotated():
    leaves = write("leaves", output("leaves", TEXT[1]))
    job = "project", write("tagged", map(first_two, read(leaves))), TEXT[3], "--side", "target"
    retrain("align", *TEXT, save_model="first", posteriors="first.matrix")
    retrain("realign", *TEXT, save_model="whole", views=2)
    lines = output(*job, matrix="first.matrix")
    assert lines == output(*job, load_model="first")
    assert [re.sub("</?b>", "", line) for line in lines] == example("strings") and lines[0].startswith("<b>台湾")
    # Of the two views, one sees the leaves in their own order.
    assert list(api.Model.load("whole").loaded.for_plain_text().model.mix.mixer(0).weights) == [
        "hmm",
        "views",
        "view 1",
    ]
    for name in ("first", "whole"):
        retrain(*job, load_model=name, scores=f"{name}.scores")
    assert read("first.scores") != read("whole.scores")


@pytest.mark.parametrize(
    "text",
    [
        ["7\tle chat", "8\tun chien"],
        ['<seg id="1">le chat</seg>', '<seg id="2">un chien</seg>'],
        ["(NP (D le) (N chat))", "(NP (D un) (N chien))"],
    ],
)
def test_the_text_is_read_as_align_reads_it(text):
    assert projected(["the <b>cat</b>", "a <b>dog</b>"], text, ["0-0 1-1"] * 2) == ["le <b>chat</b>", "un <b>chien</b>"]


def test_the_format_of_the_text_can_be_named():
    assert projected("1 <b>a</b>", "1\tx", "0-0 1-1", read_as=["tags", "text=text"]) == "1\t<b>x</b>"


def test_links_over_words_are_noticed_under_tokenize():
    tagged, text = ["Well, now, the <b>end</b> comes."] * 3, ["Nun, ja, das Ende naht."] * 3
    for count, is_told in ((5, True), (8, False)):
        result = project(tagged, text, [" ".join(f"{n}-{n}" for n in range(count))] * 3, tokenize=True)
        assert result.stdout == "Nun, ja, das <b>Ende</b> naht.\n" * 3
        assert ("taken to count those words" in result.stderr) == is_told


def test_files_that_do_not_fit_are_refused():
    tagged, text, links = files(tagged=["<b>a</b> b", "<b>c</b>"], text=["x", "y"], links=["0-0", "0-1"]).values()
    assert "links.txt, line 2: the link 0-1 is past" in refused("project", tagged, text, links=links, output="out")
    assert "one is short" in refused("project", tagged, text, links=write("one", ["0-0"]), output="out")
    assert "no annotations" in refused("project", text, text, links=links)
    assert "give the file of the translations" in refused("project", tagged)
    assert "--languages is for TMX" in refused("project", tagged, text, languages="en,de")


@pytest.mark.slow
@pytest.mark.parametrize(("name", "kind", "least"), [("europarl-de", "bio", 92), ("help-zh", "xml", 89.5)])
def test_it_finds_the_spans_that_people_marked(shared, name, kind, least):
    folder = shared / "spans" / name
    retrain("project", folder / f"english.{kind}.gz", folder / "text.txt.gz", output="found")
    command = [sys.executable, shared / "tools" / "span_score.py", folder / f"gold.{kind}.gz", "found"]
    assert float(subprocess.check_output(command).split()[1]) >= least


def test_the_limit_is_the_models_unless_one_is_given():
    sources, targets = zip(*invented_pairs(200), strict=True)
    corpus = files(source=sources, target=targets)
    retrain("align", **corpus, save_model="narrow", max_length=5)
    # Cuts after every few words part the words of a reversed sentence from their partners.
    words = [" ".join(side[-20:]).split()[:60] for side in (sources, targets)]
    job = "project", write("tagged", [first_two(" ".join(words[0]))]), write("text", [" ".join(words[1][::-1])])
    assert output(*job, load_model="narrow") != output(*job, load_model="narrow", max_length=400)
    assert output(*job, load_model="narrow") == output(*job, load_model="narrow", max_length=5)
