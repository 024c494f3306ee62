"""Pairs of several sentences: where they are cut, and that the user sees one pair."""

import json
import math
from itertools import accumulate, pairwise, product
from random import Random

import numpy as np
import pytest

import retrain as api
from retrain.base.arrays.ragged import ragged
from retrain.data.beads import beads_of
from retrain.data.vocabulary import Vocabulary
from retrain.models.sentence_alignment.boundaries import CLAUSE, DOUBTFUL, INSIDE, SENTENCE, boundaries_of
from retrain.models.sentence_alignment.evidence import Evidence, PairSide
from retrain.models.sentence_alignment.lattice import best_path
from retrain.models.sentence_alignment.settings import CutConstants
from support import (
    DATA,
    files,
    invented_pairs,
    only_shard,
    output,
    parse_links,
    parse_matrix,
    read,
    refused,
    retrain,
    write,
)

PAIRS = [tuple(f"{side.capitalize()} ." for side in pair) for pair in invented_pairs(6000)]


def documents(pairs, size):
    """The options that name so many pairs in each line, and each line's right links. A side may be empty."""
    sides, right = ([], []), []
    for first in range(0, len(pairs), size):
        words, links = ([], []), set()
        for source, target in ((a.split(), b.split()) for a, b in pairs[first : first + size]):
            links |= {(len(words[0]) + n, len(words[1]) + n) for n in range(min(len(source), len(target)))}
            words[0].extend(source)
            words[1].extend(target)
        right.append(links)
        for side, own in zip(sides, words, strict=True):
            side.append(own)
    return files(source=sides[0], target=sides[1]), right


def f1(lines, right):
    found = list(map(parse_links, lines))
    assert len(found) == len(right)
    return 2 * sum(len(a & b) for a, b in zip(found, right, strict=True)) / sum(map(len, found + right))


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    path = tmp_path_factory.mktemp("sentences") / "model"
    api.Aligner(model="bootstrap").fit(*zip(*PAIRS[:1000], strict=True)).save(path)
    return path


def cut(source, target="A b . C d .", limit=400):
    """The source with a mark for each inner boundary."""
    vocabulary = Vocabulary()
    sides = [ragged([vocabulary.encode(line.split()) for line in ("X . Y .", each, "Z")]) for each in (source, target)]
    found, words = boundaries_of(sides, vocabulary.symbols, limit)[0], source.split()
    own = slice(found.start[1] + 1, found.start[2] - 1)
    for at, kind in zip(found.position[own], found.kind[own], strict=True):
        words[at - 1] += {SENTENCE: " |", DOUBTFUL: " ?|", CLAUSE: " ;|", INSIDE: " /"}[kind]
    return " ".join(words)


@pytest.mark.parametrize(
    "marked",
    [
        "It rains . | We stay ! | Why ? | So .",
        "it rains . | we stay . | so it is .",
        "On 3 . ?| mai it rains . | We stay ; ;| you go .",
        'He said : ;| " Go . | Now . " | She went . | " Why ? " | He knew .',
        "« Viens . » | Il vint ( vite . ) | Fin .",
        "» Komm . « | Er kam . | „ Geh . “ | Gut .",
        "下雨 了 。 | 「 走 吧 。 」 | 好 。",
        "वह आया । | वह गया ।",
        "Raw words end. | And go on.",
        "Straße 😀 ŉ . | Next one .",
    ],
)
def test_boundaries(marked):
    assert cut(" ".join(word for word in marked.split() if not word.endswith("|"))) == marked


def test_a_stretch_without_a_boundary_gets_some_only_if_it_must():
    words = " ".join(["w"] * 150)
    assert "/" not in cut(words, words)
    assert cut(words, "A b . " * 50) == " / ".join([" ".join("w" * 6)] * 25)
    assert cut("a b , c d e f", limit=3) == "a b , / c d e / f"


@pytest.mark.parametrize("seed", range(8))
def test_the_lattice_against_all_its_paths(seed):
    random, constants = Random(seed), CutConstants(beam=1000.0)
    sizes = [[random.randint(2, 4) for _ in range(random.randint(2, 3))] for _ in "st"]
    place = [[0, *accumulate(each)] for each in sizes]
    kinds = [[SENTENCE, *random.choices([DOUBTFUL, CLAUSE], k=len(each) - 1), SENTENCE] for each in sizes]
    source, target = (
        PairSide(
            np.zeros(own[-1], np.int32),
            np.zeros((own[-1], 0), "f"),
            np.array(own),
            3 * np.array(own),
            np.array(kind, np.int8),
        )
        for own, kind in zip(place, kinds, strict=True)
    )
    ratio = np.random.default_rng(seed).exponential(1, (2, place[0][-1], place[1][-1]))
    blocks = [ratio[:, a:b, c:d] for (a, b), (c, d) in product(*map(pairwise, place))]
    sums = np.concatenate([np.append(block[0].sum(1), block[1].sum(0)) for block in blocks]).astype("f")
    start = np.array([0, *accumulate(len(sizes[1]) * size + place[1][-1] for size in sizes[0])])
    evidence = Evidence(np.zeros(len(sizes[0]), np.int64), np.full(len(sizes[0]), len(sizes[1])), start, sums)
    odds = constants.sentence_bonus, constants.doubtful_bonus, constants.clause_bonus

    def weight(a, b, c, d):
        prior, sentences = odds[kinds[0][c]] * (a < c) + odds[kinds[1][d]] * (b < d), c - a + d - b
        if a == c or b == d:
            return prior - constants.gap_cost - constants.longer_gap_cost * (sentences - 1)
        block = ratio[:, place[0][a] : place[0][c], place[1][b] : place[1][d]]
        mean, means = 1.5 * sum(block.shape[1:]), np.append(block[0].mean(1), block[1].mean(0))
        spread = math.sqrt(constants.spread**2 + constants.short_spread / mean)
        z = 3 * (block.shape[1] - block.shape[2]) / mean / spread
        if sentences > 2 and abs(z) > 4:
            return -math.inf
        words = np.log(constants.unexplained + (1 - constants.unexplained) * means).sum()
        return (
            prior + constants.word_weight * words + constants.length_weight * math.log((1 + z * z / 4) ** -2.5 / spread)
        )

    def paths(a, b):
        steps = [each for each in product(range(a, len(place[0])), range(b, len(place[1]))) if each != (a, b)]
        if not steps:
            yield 0.0, [(a, b)]
        for c, d in steps:
            yield from ((weight(a, b, c, d) + rest, [(a, b), *nodes]) for rest, nodes in paths(c, d))

    every, found = list(paths(0, 0)), best_path(evidence, source, target, 1.0, 400, constants)
    total, nodes = sum(math.exp(own) for own, _ in every), list(map(tuple, found.nodes.tolist()))
    assert found.log_total == pytest.approx(math.log(total), abs=0.01)
    assert sum(weight(*a, *b) for a, b in pairwise(nodes)) == pytest.approx(max(every)[0])
    shares = [sum(math.exp(own) for own, path in every if node in path) / total for node in nodes]
    assert found.posterior.tolist() == pytest.approx(shares, abs=0.01)


def test_cutting_a_shard_and_joining_its_links():
    named = files(
        source=["a b c d e", "", "f g"],
        target=["v w x y", "u", "z"],
        one=["0-0 1-3 3-1 4-3", "7-7", "1-0"],
        two=["2-1", "", ""],
    )
    vocabulary = Vocabulary()
    reader = api.Corpus(strings=named["source"], trees=[named["target"]], links=[named["one"], named["two"]])
    shard = only_shard(reader, vocabulary, need_trees=False)
    beads = beads_of(shard, ragged([[2, 1, 3, 1], [], []]))
    inner = beads.cut(shard)
    sides = [
        ["".join(vocabulary.decode(side.at(n))) for n in range(inner.pairs)] for side in (inner.source, inner.target)
    ]
    assert sides == [["ab", "de", "", "fg"], ["v", "wxy", "", "z"]]
    first = inner.alignments.matrices.take(inner.alignments.start[:-1])
    assert [list(first.at(n)) for n in (0, 1, 3)] == [[(0, 0)], [(0, 0), (1, 2)], [(1, 0)]]
    assert list(beads.join(first).at(0)) == [(0, 0), (3, 1), (4, 3)]
    assert beads.mean(np.array([1.0, 2, -10, 4]), shard, -1).tolist() == pytest.approx([(2 + 4 - 1) / 5, -10, 4])
    assert beads.split(beads.join(first)).at(1) == first.at(1)


@pytest.mark.parametrize(("command", "size"), [("align", 3), ("align", 60), ("realign", 10)])
def test_paragraphs_get_the_links_of_their_sentences_in_training_and_again(command, size):
    named, right = documents(PAIRS[:600], size)
    result = retrain(command, **named, save_model="model", posteriors="matrix", scores="scores", jobs=2)
    assert f"cut {600 // size} long pairs into 600 sentence pairs\n" in result.stderr and "warning" not in result.stderr
    assert f1(links := result.stdout.splitlines(), right) > 0.98 and min(map(float, read("scores"))) > 0
    for more in ({}, {"work_dir": "work"}):
        assert output(command, **named, load_model="model", posteriors="again", scores="too", jobs=1, **more) == links
        assert read("too") == read("scores")
        assert parse_matrix(read("again")[0]) == pytest.approx(parse_matrix(read("matrix")[0]), abs=1e-4)


def test_sentences_that_are_split_merged_or_untranslated(model):
    pairs, random = list(PAIRS[1000:1200]), Random(0)
    for n in range(3, 200, 8):
        kind, sides = n // 8 % 4, [side.split() for side in pairs[n]]
        if kind < 2:
            sides[kind] = []
        else:
            sides[kind - 2][-1] = random.choice(["and", ","])
        pairs[n] = tuple(map(" ".join, sides))
    named, right = documents(pairs, 100)
    assert f1(output("align", **named, load_model=model), right) > 0.97
    assert f1(output("align", **named), right) > 0.93


def test_a_chapter_that_one_side_lacks(model):
    named, right = documents([(a, b * (not 100 < n < 180)) for n, (a, b) in enumerate(PAIRS[1000:1400])], 400)
    assert f1(output("align", **named, load_model=model), right) > 0.97


@pytest.mark.parametrize(("first", "side"), [(0, 0), (300, 1), (700, 1)])
def test_a_chapter_that_is_wider_than_any_band(model, first, side):
    pairs = [list(pair) for pair in PAIRS[1000:2200]]
    for pair in pairs[first : first + 500]:
        pair[side] = ""
    named, right = documents(pairs, len(pairs))
    assert f1(output("align", **named, load_model=model), right) > 0.98


def test_scores_tell_a_paragraph_that_is_half_translated_or_unrelated(model):
    whole = PAIRS[1000:1010]
    half = [(a, b * (n < 5)) for n, (a, b) in enumerate(whole)]
    unrelated = [(a, b) for (a, _), (_, b) in zip(whole, PAIRS[1100:], strict=False)]
    retrain("align", **documents(whole + half + unrelated, 10)[0], load_model=model, scores="scores")
    scores = list(map(float, read("scores")))
    assert scores[0] > 1 and -10 < scores[1] < 0 and -10 < scores[2] < 0


def test_every_way_to_a_model_gives_the_same_links_over_the_whole_line(model):
    named, right = documents(PAIRS[1000:1090], 45)
    sources, targets = read(named["source"]), read(named["target"])
    links = output("align", **named, load_model=model)
    bitext = "".join(f"{a} ||| {b}\n" for a, b in zip(sources, targets, strict=True))
    assert output("align", load_model=model, stream=True, stdin=bitext) == links and f1(links, right) > 0.98
    pair = api.Aligner.load(model).align_pair(sources[1], targets[1])
    assert set(pair.links) == parse_links(links[1]) and " ".join(pair.source) == sources[1]
    last = output("align", **named, load_model=model, output_tokens="offsets")[1].split()[-1]
    assert last == "{}:{}-{}:{}".format(*(len(side[1]) - n for side in (sources, targets) for n in (1, 0)))


def test_a_document_of_more_words_than_15_bits_count(model):
    named, right = documents(PAIRS[1000:5400], 4400)
    retrain("align", **named, load_model=model, output="links", posteriors="matrix")
    assert max(right[0]) > (50_000, 0) and f1(read("links"), right) > 0.98
    turned = output("align", **named, load_model=model, output_order="leaf-string")
    assert {(j, i) for i, j in parse_links(turned[0])} == parse_links(read("links")[0])
    assert output("symmetrize", "links", "links") == read("links") and output("matrix", matrix="matrix") == read(
        "matrix"
    )
    assert (
        json.loads(retrain("evaluate", "links", gold=files(gold=right)["gold"], json=True).stdout)["systems"][0]["aer"]
        < 2
    )
    named, _ = documents(PAIRS, 5900)
    result = retrain("align", **named, load_model=model)
    assert "and the limit is 60,000" in result.stderr and [bool(each) for each in result.stdout.splitlines()] == [
        False,
        True,
    ]


@pytest.mark.parametrize("seed", range(6))
def test_any_text_is_cut_within_the_limit(model, seed):
    random, limit = Random(seed), [1, 2, 7, 30, 400, 1000][seed]
    words = [*" ".join(PAIRS[0]).split(), *[".", ".", "!", '"', "(", ")", ",", ";", "。"], "A"]

    def line():
        own = random.sample(words, random.choice([1, 3, len(words)]))
        return random.choices(own, k=random.choice([1, 2, 5, 40, 250, 1100]))

    named = files(source=[line() for _ in range(20)], target=[line() for _ in range(20)])
    for more in ({"load_model": model}, {}):
        result = retrain(
            "align",
            **named,
            **more,
            max_length=limit,
            force=True,
            scores="scores",
            read_as=["source=tokens", "target=tokens"],
        )
        assert "aligned 20 of 20" in result.stderr and all(-10 < float(each) < 10 for each in read("scores"))
        for links, *sides in zip(result.stdout.splitlines(), *map(read, named.values()), strict=True):
            assert all(i < len(sides[0].split()) and j < len(sides[1].split()) for i, j in parse_links(links))


def test_text_without_any_boundary(model):
    named, right = documents([(a[:-2], b[:-2]) for a, b in PAIRS[1000:1100]], 100)
    assert f1(output("align", **named, load_model=model), right) > 0.9


def test_a_corpus_of_sentences_is_left_whole_but_for_its_documents():
    pairs = [*PAIRS[:500], tuple(map(" ".join, zip(*PAIRS[500:502], strict=True)))]
    assert "cut" not in retrain("align", **documents(pairs, 1)[0], save_model="model", posteriors="matrix").stderr
    retrain("align", **documents(pairs, 1)[0], load_model="model", posteriors="again")
    assert parse_matrix(read("again")[-1]) == pytest.approx(parse_matrix(read("matrix")[-1]), abs=1e-4)
    pairs.append(tuple(map(" ".join, zip(*PAIRS[600:615], strict=True))))
    assert "cut 1 long pairs into 15 sentence pairs" in retrain("align", **documents(pairs, 1)[0]).stderr


def test_gold_and_other_links_of_paragraphs():
    named, right = documents(PAIRS[:300], 30)
    without_stops = [
        {(i, j) for i, j in links if words[i] != "."}
        for links, words in zip(right, map(str.split, read(named["source"])), strict=True)
    ]
    given = files(gold=without_stops[:3], links=right)
    assert f1(output("align", **named, train_gold=given["gold"])[3:], without_stops[3:]) > 0.98
    assert f1(output("realign", **named, links=given["links"], evidence=1), right) == 1


def test_many_documents_are_spread_over_shards_and_resume(monkeypatch):
    monkeypatch.setattr("retrain.corpus.batches._LARGEST", 20_000)
    monkeypatch.setattr("retrain.corpus.batches._USUAL", 10_000)
    named, right = documents(PAIRS[:400] + [("", "")] * 10 + PAIRS[400:500], 10)
    shards = []
    corpus = api.Corpus(strings=named["source"], trees=[named["target"]])
    summary = api.align_corpus(
        corpus, "links", resources=api.Resources(work_dir="work", progress=lambda *told: shards.append(told[2]))
    )
    assert max(shards) > 4 and [each.line for each in summary.problems] == [41, 41] and f1(read("links"), right) > 0.98
    again = retrain("align", **named, work_dir="work", jobs=1, save_model="model")
    assert again.stdout.splitlines() == read("links") and "differently" not in again.stderr
    records = [json.dumps({"text": line, "label": [[0, 6, "X"]] * bool(line)}) for line in read(named["source"])]
    for more in ({}, {"load_model": "model"}):
        found = [
            json.loads(line)["label"] for line in output("project", write("records", records), named["target"], **more)
        ]
        assert found == [[[0, 6, "X"]]] * 40 + [[]] + [[[0, 6, "X"]]] * 10


def test_a_record_is_never_written_without_its_spans_for_its_length(model):
    source, target = (" ".join(side) for side in zip(*PAIRS, strict=True))
    record = write("record", [json.dumps({"text": source, "label": [[0, 6, "X"]]})])
    assert "the limit is 60,000; split it" in refused("project", record, write("text", [target]), load_model=model)


def test_one_long_line_with_the_word_o_is_no_file_of_columns(model):
    source, target = (" ".join(side) for side in zip(*PAIRS[:3], strict=True))
    found = output(
        "project", write("own", [f"<b>{source[:6]}</b>{source[6:]} O"]), write("other", [target]), load_model=model
    )
    assert found == [f"<b>{target[:6]}</b>{target[6:]}"]


def test_an_old_model_cuts_only_what_it_could_not_align():
    folder, path = DATA / "version-1", DATA / "version-3" / "align.npz"
    sides = read(folder / "strings.txt"), output("leaves", folder / "trees.txt")
    for times, links in ((1, False), (8, True)):
        named = files(source=[" . ".join(sides[0] * times)], target=[" . ".join(sides[1] * times)])
        result = retrain("align", **named, load_model=path, posteriors="matrix")
        assert (len(read(named["source"])[0].split()) > 400) == links and "aligned 1 of 1" in result.stderr
        if not links:
            assert parse_matrix(read("matrix")[0]) == pytest.approx(
                parse_matrix(read(DATA / "version-3" / "paragraph.matrix")[0]), abs=1e-4
            )


def test_a_paragraph_alone_under_the_encoder(minilm):
    english = [
        "The dog sleeps in the garden.",
        "My sister bought a red bicycle.",
        "It rained all day.",
        "We drink tea in the evening.",
        "The train was late again.",
    ]
    german = [
        "Der Hund schläft im Garten.",
        "Meine Schwester kaufte ein rotes Fahrrad.",
        "Abends trinken wir Tee.",
        "Der Zug kam wieder zu spät.",
    ]
    words = api.Aligner(encoder=minilm, tokenize=True).align_pair(" ".join(german), " ".join(english)).words
    assert {("Hund", "dog"), ("Fahrrad", "bicycle"), ("Tee", "tea"), ("Zug", "train")} <= set(words)
    assert not {"rained", "day"} & {word for _, word in words}


@pytest.mark.slow
def test_a_cluster_cuts_as_one_thread_does(small_shards):
    from distributed import LocalCluster

    named, _ = documents(PAIRS[:600], 4)
    with LocalCluster(
        n_workers=2, processes=False, protocol="tcp", host="127.0.0.1", dashboard_address=None
    ) as cluster:
        links = output("align", **named, scheduler=cluster.scheduler_address, scores="scores")
    assert links == output("align", **named, jobs=1, scores="alone") and read("scores") == read("alone")


def test_a_sample_of_documents_trains_and_all_are_aligned():
    named, right = documents(PAIRS[:900], 30)
    assert f1(output("align", **named, sample=20, work_dir="work"), right) > 0.97
