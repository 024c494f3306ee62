"""Files that are out of step, and those that are merely noisy."""

from pathlib import Path
from random import Random

import numpy as np
import pytest

import retrain as api
from retrain.corpus.validation.shifts import judge_lengths, stretches
from support import files, invented_pairs, output, read, refused, retrain, write

SOURCES, TARGETS = map(list, zip(*invented_pairs(400), strict=True))


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    api.Aligner().fit(SOURCES, TARGETS).save(path := tmp_path_factory.mktemp("model") / "m.npz")
    return path


def shuffled(lines, places):
    moved = dict(zip(places, Random(0).sample(places, len(places)), strict=True))
    return [lines[moved.get(n, n)] for n in range(len(lines))]


@pytest.mark.parametrize("seed", range(20))
def test_a_stretch_has_the_greatest_sum_of_all(seed):
    gains = np.random.default_rng(seed).normal(-0.2, 1, 60)
    best = max(gains[a:b].sum() for b in range(61) for a in range(b))
    assert max(gains[each].sum() for each in stretches(gains, 0.01)) == pytest.approx(best)


@pytest.mark.parametrize("lines", [-7, -1, 1, 40])
def test_lengths_tell_where_a_shift_starts_and_how_far_it_goes(lines):
    random = np.random.default_rng(0)
    source = np.exp(random.normal(4, 0.6, 1000))
    target = source * np.exp(random.normal(0, 0.25, 1000))
    assert judge_lengths(source, target) == (None, [])
    target[300:] = np.roll(target[300:], lines)
    shift, _ = judge_lengths(source, target)
    assert shift.lines == lines and abs(shift.pair - 300) < 15


@pytest.mark.slow
def test_a_shift_is_refused_with_its_line_by_every_job(model):
    corpus = files(source=SOURCES[:99] + SOURCES[100:] + SOURCES[99:100], target=TARGETS)
    tags = write("tags", (f"<b>{line}</b>" for line in read(corpus["source"])))
    written = {"output": "links"}
    messages = [
        refused("align", **corpus, **written, save_model="m"),
        refused("realign", **corpus, **written, scores="scores"),
        refused("align", **corpus, **written, sample=300, save_model="m"),
        refused("align", **corpus, **written, load_model=model),
        refused("align", **corpus, **written, load_model=model, work_dir="work"),
        refused("run", **corpus, out="out"),
        refused("project", tags, corpus["target"], **written),
        refused("project", tags, corpus["target"], **written, load_model=model),
        retrain("check", **corpus, plain=True, status=1).stderr,
    ]
    for message in messages:
        assert "out of step" in message and 95 <= int(message.split(", line ")[1].split(":")[0]) <= 105
    assert not any(Path(name).exists() for name in ("links", "scores", "m", "out/links.txt"))
    with pytest.raises(api.RetrainError, match="out of step"):
        list(api.Aligner.load(model).align(*corpus.values()))
    assert len(output("align", **corpus, force=True)) == 400
    assert len(list(api.Aligner.load(model, force=True).align(*corpus.values()))) == 400


@pytest.mark.parametrize("order", [None, len], ids=["as they come", "sorted by length"])
def test_a_stretch_of_unrelated_pairs_is_refused_unless_scores_will_tell_them(model, order):
    pairs = list(zip(SOURCES, TARGETS, strict=True))
    sources, targets = zip(*(sorted(pairs, key=lambda pair: order(pair[0])) if order else pairs), strict=True)
    corpus = files(source=sources, target=shuffled(targets, range(200, 300)))
    for more in ({}, {"load_model": model}, {"load_model": model, "work_dir": "work"}):
        assert "no translations from near line 20" in refused("align", **corpus, **more)
    assert "no translations" in retrain("check", **corpus, plain=True, status=1).stderr
    assert "warning" not in retrain("align", **corpus, scores="scores").stderr
    scores = np.array(read("scores"), float)
    assert np.mean(scores[200:300] < 0) > 0.9 and np.mean(scores[:200] > 0) > 0.9


def test_scattered_noise_is_no_shift(model):
    corpus = files(source=SOURCES, target=shuffled(TARGETS, Random(1).sample(range(400), 133)))
    for more in ({}, {"scores": "scores"}, {"load_model": model}):
        assert "warning" not in retrain("align", **corpus, **more).stderr


def test_a_text_beside_its_corrected_version_is_aligned():
    corpus = files(source=SOURCES, target=[line[1:] for line in SOURCES])
    told = retrain("align", **corpus).stderr
    assert "nearly the same text" in told and "warning" not in told


@pytest.mark.slow
@pytest.mark.parametrize("more", [{}, {"stream": True}, {"work_dir": "work"}])
def test_swapped_sides_and_another_language_are_refused(model, more):
    def run(sources, targets, **settings):
        bitext = write("pairs", map(" ||| ".join, zip(sources, targets, strict=True)))
        return retrain("align", bitext=bitext, load_model=model, **more, **settings)

    assert "the sides are swapped" in (result := run(TARGETS, SOURCES, status=1)).stderr and not result.stdout
    assert (
        "0% of the words of the source"
        in run([line.replace(" ", "x ") + "x" for line in SOURCES], TARGETS, status=1).stderr
    )
    assert "warning" not in run(SOURCES, TARGETS, **{"restart": True} if "work_dir" in more else {}).stderr
    assert (
        run(TARGETS, SOURCES, force=True, **{"restart": True} if "work_dir" in more else {}).stdout.count("\n") == 400
    )


def test_the_refusal_names_the_file_and_the_option_that_turns_the_sides(model):
    corpus = files(source=[line.upper()[::-1] for line in SOURCES], target=TARGETS)
    assert "error: source.txt: the model knows only" in refused("align", **corpus, load_model=model)
    tags, text = write("tags", (f"<b>{line}</b>" for line in TARGETS)), write("text", SOURCES)
    assert "give --side target" in refused("project", tags, text, load_model=model)
    assert len(output("project", tags, text, load_model=model, side="target")) == 400


@pytest.mark.slow
def test_one_swapped_pair_ends_neither_an_aligner_nor_a_stream_that_is_filtered(model):
    aligner = api.Aligner.load(model)
    with pytest.raises(api.RetrainError, match="swapped"):
        aligner.align_pair(TARGETS[0], SOURCES[0])
    assert aligner.align_pair(SOURCES[0], TARGETS[0]).score > 0
    lines = [f"{TARGETS[0]} ||| {SOURCES[0]}", *map(" ||| ".join, zip(SOURCES, TARGETS, strict=True))]
    retrain("align", bitext=write("pairs", lines), load_model=model, stream=True, scores="scores")
    assert float(read("scores")[0]) < 0 < float(read("scores")[1])


def test_a_shift_is_found_among_sentences_of_nearly_one_length(shared):
    source, target = (read(shared / "corpora" / "xlwa-it" / f"{name}.txt.gz") for name in ("strings", "english"))
    message = refused("align", **files(source=source[:700] + source[701:] + source[700:701], target=target))
    assert abs(int(message.split(", line ")[1].split(":")[0]) - 701) < 20


def test_a_weak_model_is_not_taken_for_a_corpus_that_is_no_translation(shared):
    """In most of news-zh, lengths say nothing."""
    corpus = {name: read(shared / "corpora" / "news-zh" / f"{name}.txt.gz") for name in ("strings", "trees")}
    retrain("align", **files(**{name: lines[:150] for name, lines in corpus.items()}), save_model="m")
    assert (
        len(output("align", **files(**{name: lines[1000:3000] for name, lines in corpus.items()}), load_model="m"))
        == 2000
    )


def test_a_short_stretch_of_wrong_pairs_in_a_long_corpus_is_mere_noise(model):
    targets = shuffled(TARGETS, range(200, 250))
    assert "no translations" in refused("align", **files(source=SOURCES, target=targets), load_model=model)
    assert len(output("align", **files(source=SOURCES * 30, target=TARGETS * 29 + targets), load_model=model)) == 12_000
