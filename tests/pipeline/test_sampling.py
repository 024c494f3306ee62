"""A model from a sample aligns the whole corpus as it would if it were loaded, with no copy of it on disk."""

from pathlib import Path

import numpy as np
import pytest
from xopen import xopen

import retrain as api
from retrain.corpus.sampling import training_sample
from retrain.models import open_vocabulary
from retrain.pipeline import writing
from support import TEXT, example, files, invented_pairs, output, read, refused, retrain, write


def test_the_sample_is_seeded_and_spread_over_the_file(monkeypatch):
    corpus = api.Corpus(trees=TEXT[1], strings=TEXT[3])
    sample = training_sample(corpus, 36, 0)
    assert (sample // 10 == np.arange(36)).all() and len(set(sample % 10)) > 5
    assert (sample == training_sample(corpus, 36, 0)).all() and (sample != training_sample(corpus, 36, 1)).any()
    assert training_sample(corpus, 360, 0) is training_sample(corpus, 0, 0) is training_sample(corpus, None, 0) is None
    monkeypatch.setattr("retrain.corpus.sampling.LARGEST_TRAINING", 36)
    assert (sample == training_sample(corpus, None, 0)).all()
    assert "not pipes" in refused("align", bitext="-", sample=5, stdin="a ||| b")


@pytest.mark.parametrize("command", [["align"], ["realign", "--binarize", "left", "--views", "2"]], ids=" ".join)
def test_it_equals_the_loaded_model_however_often_new_words_are_forgotten(command, small_shards, monkeypatch):
    monkeypatch.setattr(open_vocabulary, "_LEAST_SPARE", 1)
    monkeypatch.setattr(open_vocabulary, "_BATCHES_OF_ROOM", 1)
    strings = [f"New{number % 170} {line}" for number, line in enumerate(example("strings"))]
    strings[200] = ""
    named = files(
        trees=[tree.replace("(. .)", f"(N{n % 7} NEW{n % 170})") for n, tree in enumerate(example("trees"))],
        strings=strings,
    )
    result = retrain(
        *command, **named, sample=100, save_model="model", posteriors="p", scores="s", as_words=True, jobs=3
    )
    assert "strings.txt, line 201: empty" in result.stderr and "aligned 359 of 360" in result.stderr
    loaded = output(command[0], **named, load_model="model", posteriors="p2", scores="s2", as_words=True)
    assert result.stdout.splitlines() == loaded and read("p") == read("p2") and read("s") == read("s2")


def test_it_resumes_from_zst_to_zst_and_notices_a_changed_line(small_shards, monkeypatch):
    def save(pairs):
        with xopen("corpus.zst", "wt") as file:
            file.writelines(f"{source} ||| {target}\n" for source, target in pairs)

    def run(stop=None):
        def progress(stage, done, total):
            assert len(list(Path("work").rglob("corpus*"))) == 2
            if (stage, done) == ("aligning the whole corpus", stop):
                raise KeyboardInterrupt

        aligned.clear()
        resources = api.Resources(work_dir="work", progress=progress, jobs=1)
        api.align_corpus(api.Corpus(bitext="corpus.zst"), "links.zst", sample=100, resources=resources)
        with xopen("links.zst") as file:
            return file.read().splitlines()

    aligned, rendering = [], writing.Rendering
    monkeypatch.setattr(
        writing, "Rendering", lambda batch, *more: aligned.append(batch.shard.first) or rendering(batch, *more)
    )
    save(pairs := invented_pairs(500))
    with pytest.raises(KeyboardInterrupt):
        run(stop=6)
    assert not Path("links.zst").exists()
    links = run()
    assert min(aligned) >= 300 and links == output("align", bitext="corpus.zst", sample=100)
    changed = min(set(range(450, 500)) - set(training_sample(api.Corpus(bitext="corpus.zst"), 100, 0)))
    pairs[changed] = pairs[0]
    save(pairs)
    assert run()[changed] == links[0] and aligned == [450]


def test_files_of_unequal_length_are_refused_before_training():
    assert "is short" in refused("align", source=TEXT[3], target=write("short", example("trees")[:-1]), sample=10)


def test_a_stored_piece_is_not_used_once_its_words_are_spelled_differently(small_shards):
    def links(new_word, *more):
        lines = [f"{source} ||| {target}" for source, target in invented_pairs(500)]
        sampled = training_sample(api.Corpus(bitext=write("corpus", lines)), 100, 0)
        outside = sorted(set(range(500)) - set(sampled))
        # The word gets its number in the first shard, and keeps it in the last.
        lines[outside[0]] = lines[outside[-1]] = f"{new_word} ||| {new_word}"
        return output("align", *more, bitext=write("corpus", lines), sample=100, as_words=True)

    assert sum("apple" in line for line in links("apple", "--work-dir", "work")) == 2
    assert links("pear", "--work-dir", "work") == links("pear")


def test_a_stored_piece_is_not_used_once_the_model_has_changed(monkeypatch):
    before = output("realign", *TEXT, sample=100, work_dir="work")
    monkeypatch.setattr("retrain.models.components.views.component.affordable_views", lambda *_: 0)
    assert output("realign", *TEXT, sample=100, work_dir="work") == output("realign", *TEXT, sample=100) != before
