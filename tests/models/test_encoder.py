"""A pretrained encoder as a source. The tiny ones know a made-up dictionary, so the right links are known."""

import json
import math
import shutil
import zipfile
from pathlib import Path
from random import Random

import numpy as np
import pytest

import retrain as api
from retrain.models.components.encoder.adaptation import Comparer, PairExample, adapt
from retrain.models.components.encoder.equations import PoolingConstants, own_posteriors, pooled_posteriors
from retrain.pretrained.vectors import PretrainedEncoder
from support import invented_pairs, output, parse_links, read, refused, retrain, spell, write
from tiny_encoders import write_encoder

DICTIONARY = {a: b for pair in invented_pairs(300) for a, b in zip(*map(str.split, pair), strict=True)}


@pytest.fixture(scope="module")
def tiny(tmp_path_factory):
    write_encoder(folder := tmp_path_factory.mktemp("tiny"), DICTIONARY)
    return folder


def shuffled(count, length=9, seed=0):
    """Return pairs whose words are rare and in any order, and their right links."""
    random, pairs, gold = Random(seed), [], []
    for _ in range(count):
        words, order = random.sample(list(DICTIONARY), length), random.sample(range(length), length)
        pairs.append((" ".join(words), " ".join(DICTIONARY[words[i]] for i in order)))
        gold.append({(i, j) for j, i in enumerate(order)})
    return pairs, gold


def bitext(pairs, trees=False):
    def tree(line):
        return f"(S {' '.join(f'(X {word})' for word in line.split())})"

    return write("pairs", (f"{source} ||| {tree(target) if trees else target}" for source, target in pairs))


def aer(lines, gold):
    return api.evaluate(lines, gold).aer


@pytest.fixture
def encoded(monkeypatch):
    """The sentences that go through an encoder."""
    seen, find = [], PretrainedEncoder.word_vectors
    monkeypatch.setattr(
        PretrainedEncoder, "word_vectors", lambda self, words, *more: seen.append(words) or find(self, words, *more)
    )
    return seen


def test_the_posteriors_follow_their_equations():
    random, constants = np.random.default_rng(0), PoolingConstants()
    cosines, prior, frequency = random.uniform(-1, 1, (4, 3)), random.random((4, 3)), random.integers(0, 9, (4, 3))
    cosines[3] = np.nan

    def softmaxes(score, i, j):
        odds = [[math.exp(score(row, column)) for column in range(3)] for row in range(3)]
        return (odds[i][j] / sum(odds[i]) + odds[i][j] / sum(row[j] for row in odds)) / 2

    def odds(p):
        return (p + 0.02) / (1.02 - p)

    own, pooled = own_posteriors(cosines, constants), pooled_posteriors(cosines, prior, frequency, constants)
    for i, j in np.ndindex(3, 3):
        assert own[i, j] == pytest.approx(softmaxes(lambda *cell: 25 * cosines[cell], i, j))
        joint = softmaxes(lambda *cell: 14 * cosines[cell] + 0.6 * math.log(prior[cell] + 0.02), i, j)
        expected = (
            odds(joint) ** 1.75 * odds(prior[i, j]) ** 0.4 * math.exp(2.3 / max(frequency[i, j], 1) ** (1 / 3) - 1.3)
        )
        assert pooled[i, j] == pytest.approx(expected / (1 + expected))
    assert not own[3].any() and (pooled[3] == prior[3]).all()


def test_adaptation_removes_the_language_and_plays_down_where_translations_differ():
    random, examples = np.random.default_rng(0), []
    for _ in range(60):
        meanings = random.normal(size=(8, 32))
        sides = [meanings + offset + random.normal(size=(8, 32)) * np.repeat([6, 0.1], [2, 30]) for offset in (3, -3)]
        examples.append(PairExample([side.astype(np.float16) for side in sides], np.eye(8), np.ones((8, 8), bool)))
    adaptation, _ = adapt(examples[:40], np.matmul, PoolingConstants())

    def accuracy(adaptation):
        comparer = Comparer(adaptation, np.matmul)
        return np.mean([comparer.cosines(each.vectors).argmax(1) == np.arange(8) for each in examples[40:]])

    assert adaptation.means.reshape(2, 32).mean(1) == pytest.approx([3, -3], abs=0.1)
    assert accuracy(adaptation) > 0.95 and accuracy(adaptation._replace(whitening=np.empty(0))) < 0.7


@pytest.mark.slow
@pytest.mark.parametrize("count", [1, 30])
@pytest.mark.parametrize(("command", "trees"), [("align", False), ("realign", False), ("realign", True)])
def test_it_aligns_what_the_corpus_cannot_teach_and_a_saved_model_does_the_same(tiny, command, trees, count):
    pairs, gold = shuffled(count)
    corpus = {"bitext": bitext(pairs, trees)}
    without = retrain(command, **corpus)
    assert aer(without.stdout.splitlines(), gold) > 40 and "--encoder minilm may give" in without.stderr
    trained = retrain(command, **corpus, encoder=tiny, save_model="m.npz", posteriors="1", scores="s1")
    assert aer(trained.stdout.splitlines(), gold) < 2
    assert "gets the weight 0.95" in trained.stderr and "may give" not in trained.stderr
    assert retrain(command, **corpus, load_model="m.npz", posteriors="2", scores="s2").stdout == trained.stdout
    assert (read("1"), read("s1")) == (read("2"), read("s2"))
    assert (
        retrain(command, load_model="m.npz", stream=True, stdin=read("pairs")[-1]).stdout.splitlines()
        == trained.stdout.splitlines()[-1:]
    )
    if trees:
        assert aer(output(command, bitext=bitext(pairs), load_model="m.npz"), gold) < 2


def test_an_encoder_that_does_not_know_the_language_changes_nothing_and_says_so():
    write_encoder("stranger", family="xlm-roberta")
    corpus = {"bitext": write("pairs", map(" ||| ".join, invented_pairs(150))), "views": 0}
    result = retrain("realign", **corpus, encoder="stranger", posteriors="1", save_model="m.npz")
    assert "stranger gets no weight" in result.stderr
    assert result.stdout == retrain("realign", **corpus, posteriors="2").stdout and read("1") == read("2")
    shutil.rmtree("stranger")
    assert retrain("realign", bitext="pairs", load_model="m.npz").stdout == result.stdout


def test_a_word_that_it_does_not_know_is_left_to_the_hmms_and_no_sentence_is_cut_off(tiny):
    pairs, gold = shuffled(40)
    pairs = [(f"{source} 猫", f"{target} 犬") for source, target in pairs]
    (long,), (long_gold,) = shuffled(1, length=150)
    *found, empty, last = output("align", bitext=bitext([*pairs, ("", ""), long]), encoder=tiny)
    assert all((9, 9) in parse_links(line) for line in found)
    assert not empty and aer([last], [long_gold]) < 5


@pytest.mark.slow
def test_the_bytes_are_the_same_for_any_threads_neighbours_or_cluster(tiny, small_shards, monkeypatch):
    from distributed import LocalCluster

    monkeypatch.setattr("retrain.models.components.interface._SAMPLE_WORDS", 900)
    pairs, _ = shuffled(120)
    job = {"bitext": bitext(pairs, trees=True), "encoder": tiny, "views": 0}
    retrain("realign", **job, jobs=1, posteriors="1", save_model="1.npz")
    retrain("realign", **job, jobs=3, posteriors="3", save_model="3.npz")
    with LocalCluster(
        n_workers=2, processes=False, protocol="tcp", host="127.0.0.1", dashboard_address=None
    ) as cluster:
        retrain("realign", **job, scheduler=cluster.scheduler_address, posteriors="dask")
        retrain("realign", bitext="pairs", load_model="1.npz", scheduler=cluster.scheduler_address, posteriors="loaded")
    assert read("1") == read("3") == read("dask") == read("loaded")
    assert Path("1.npz").read_bytes() == Path("3.npz").read_bytes()
    retrain("realign", bitext=bitext(pairs[::-7], trees=True), load_model="1.npz", posteriors="some")
    assert read("some") == read("1")[::-7]


def test_no_sentence_is_encoded_twice_and_a_work_folder_follows_the_encoder(tiny, encoded, monkeypatch):
    monkeypatch.setattr("retrain.models.components.interface._SAMPLE_WORDS", 180)
    job = {"bitext": bitext(shuffled(30)[0], trees=True), "views": 0}
    write_encoder("other", DICTIONARY, seed=1)
    for encoder, sentences in (([tiny], 60), ([tiny], 0), (["other"], 60), ([], 0)):
        encoded.clear()
        retrain("realign", **job, encoder=encoder, work_dir="work", posteriors="resumed")
        assert len(encoded) == sentences
        retrain("realign", **job, encoder=encoder, posteriors="fresh")
        assert read("resumed") == read("fresh")
    encoded.clear()
    api.Aligner(encoder=tiny).fit(*zip(*shuffled(30)[0], strict=True))
    assert len(encoded) == 20


def test_a_model_holds_no_weights_follows_a_moved_folder_and_refuses_other_weights():
    write_encoder("first", DICTIONARY)
    corpus = {"bitext": bitext(shuffled(20)[0])}
    links = output("align", **corpus, encoder="first", save_model="m.npz")
    with zipfile.ZipFile("m.npz") as archive:
        reference = json.loads(archive.read("header.json"))["constants"]["encoder.reference0"]
        own = [each.file_size for each in archive.infolist() if each.filename.startswith("encoder.")]
    assert (reference["name"], reference["layer"], len(reference["checksum"])) == ("first", 2, 64)
    assert sum(own) < Path("first/model.safetensors").stat().st_size / 20
    Path("first").rename("moved")
    assert "not on this machine" in refused("align", **corpus, load_model="m.npz")
    assert output("align", **corpus, load_model="m.npz", encoder="moved", save_model="n.npz") == links
    assert output("realign", **corpus, load_model="n.npz") == links
    for name in ("first", "moved"):
        write_encoder(name, DICTIONARY, seed=1)
    assert "other weights" in refused("align", **corpus, load_model="m.npz")
    assert "other weights" in refused("realign", **corpus, load_model="n.npz", encoder="first")
    assert "give --encoder to keep it" in retrain("align", **corpus, start_from="n.npz").stderr
    retrain("align", **corpus, save_model="plain.npz")
    assert "has no encoder" in refused("align", **corpus, load_model="plain.npz", encoder="moved")


def test_two_encoders_cover_for_each_other():
    """Each knows half of the source's words, and has no letters to spell the others."""
    halves = list(DICTIONARY.items())[::2], list(DICTIONARY.items())[1::2]
    script = str.maketrans("abdegikl", "αβδεγικλ")
    for name, half in zip(("one", "two"), halves, strict=True):
        write_encoder(name, {word.translate(script): other for word, other in half}, seed=len(half[0][0]))
    pairs, gold = shuffled(20)
    corpus = {"bitext": bitext((source.translate(script), target) for source, target in pairs)}
    assert aer(output("align", **corpus, encoder="one"), gold) > 20
    assert aer(output("align", **corpus, encoder=["one", "two"], save_model="m.npz"), gold) < 12
    assert "at most 2" in refused("align", **corpus, encoder=["one", "two", "one"])


def test_it_is_a_feature_of_the_classifier_and_shows_in_explain_and_the_report(tiny):
    pairs, gold = shuffled(40)
    corpus = {"bitext": bitext(pairs, trees=True)}
    # By this gold's convention, the first word of the source has no link.
    wanted = [{link for link in links if link[0]} for links in gold]
    retrain("run", **corpus, encoder=tiny, train_gold=write("gold", map(spell, wanted[:30])), out="out")
    assert aer(read("out/links.txt")[30:], wanted[30:]) < 2
    assert {"encoder", "encoder 1"} < set(api.Model.load("out/model.npz").loaded.model.classifier.calibration.columns)
    described = f"{tiny.name}, layer 2, with the weight 0.95"
    assert described in Path("out/report.html").read_text() and described in Path("out/settings.json").read_text()
    lines = output("explain", "out/model.npz", **corpus, line=3, encoder=tiny)
    alone = lines[lines.index(f"encoder 1: {described}") + 1]
    assert all(f"({i}-{j})" in alone for i, j in gold[2]) and alone.count("~") == 9


def test_options_that_leave_it_idle_say_so(tiny):
    assert "--encoder is for --model guided" in refused("realign", example=True, model="size", encoder=tiny)
    assert "--encoder was not used" in retrain("realign", example=True, evidence=1, encoder=tiny).stderr


def test_scores_tell_half_translated_and_copied_lines(tiny):
    aligner = api.Aligner(encoder=tiny).fit(*zip(*shuffled(30)[0], strict=True))
    sources, targets = zip(*shuffled(20, length=12, seed=1)[0], strict=True)
    right, half, copied = (
        [pair.score for pair in aligner.align(sources, each)]
        for each in (targets, [line[: len(line) // 2] for line in targets], sources)
    )
    assert min(right) > max(*half, 0) and max(copied) < 0


def test_an_aligner_with_an_encoder_needs_no_fit(tiny):
    pairs, gold = shuffled(3)
    aligner = api.Aligner(encoder=tiny)
    assert set(aligner.align_pair(*pairs[0]).links) == gold[0]
    sources, targets = zip(*pairs, strict=True)
    assert [set(pair.links) for pair in aligner.align(iter(sources), iter(targets))] == gold
    assert [set(each.links) for each in api.Aligner(model="bootstrap", encoder=tiny).align(sources, targets)] == gold


def test_minilm_aligns_one_pair(minilm):
    aligner = api.Aligner(encoder=minilm, tokenize=True)
    pair = aligner.align_pair("Gestern hat der Hund die Katze gejagt.", "The dog chased the cat yesterday.")
    assert {("Gestern", "yesterday"), ("Hund", "dog"), ("Katze", "cat"), ("gejagt", "chased")} < set(pair.words)
    assert pair.score > 0


def test_minilm_on_a_hundred_real_pairs_and_on_permuted_letters(minilm, shared):
    folder = shared / "corpora" / "xlwa-et"
    sources, targets, gold = (read(folder / name)[:100] for name in ("strings.txt.gz", "english.txt.gz", "gold.txt"))
    corpus = {"source": write("et", sources), "target": write("en", targets)}
    assert aer(output("realign", **corpus, encoder=minilm), gold) < 15 < 30 < aer(output("realign", **corpus), gold)
    letters = "abdefghijklmnoprstuvõäöü"
    write("et", (line.lower().translate(str.maketrans(letters, letters[7:] + letters[:7])) for line in sources))
    assert "gets no weight" in retrain("realign", **corpus, encoder=minilm).stderr
