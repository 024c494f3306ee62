"""What people without a parser use: saved aligners, scores, lexicons and streams."""

import subprocess
from collections import Counter
from types import SimpleNamespace

import pytest
from nltk import Tree

import retrain as api
from support import (
    COMMAND,
    EXAMPLE,
    TEXT,
    example,
    output,
    parse_links,
    parse_matrix,
    read,
    realigned,
    refused,
    retrain,
    write,
)

STRINGS, TREES = example("strings"), example("trees")
TARGETS = [" ".join(Tree.fromstring(tree).leaves()) for tree in TREES]


def bitext(strings=STRINGS, others=TARGETS, name="bitext"):
    return write(name, map("{} ||| {}".format, strings, others))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "others", "options"),
    [
        ("align", TARGETS, {}),
        ("align", TREES, {}),
        ("realign", TARGETS, {}),
        ("realign", TREES, {"binarize": "left"}),
        ("realign", TREES, {"model": "size"}),
        ("realign", TREES, {"train_gold": "gold"}),
    ],
)
def test_a_saved_model_repeats_its_results_whole_and_streamed(command, others, options, small_shards):
    write("gold", [" ".join(line.split()[1:]) for line in example("gold")[:80]])
    links = output(command, bitext=bitext(others=others), save_model="model", posteriors="p", scores="s", **options)
    for more in ({"bitext": "bitext"}, {"stream": True, "stdin": "\n".join(read("bitext"))}):
        assert output(command, load_model="model", posteriors="p2", scores="s2", **more) == links
        assert (read("p2"), read("s2")) == (read("p"), read("s"))
    assert api.evaluate(links, example("gold")).aer < 15


@pytest.mark.slow
@pytest.mark.parametrize("command", ["align", "realign"])
def test_new_pairs_get_the_same_links_alone_as_together(command, monkeypatch):
    monkeypatch.setattr("retrain.models.open_vocabulary._LEAST_SPARE", 300)
    monkeypatch.setattr("retrain.models.open_vocabulary._BATCHES_OF_ROOM", 1)
    retrain(command, *TEXT, save_model="model")
    strings = [f"{line} Zeta{n} Zetas{n} 经济{n} zz{n}" for n, line in enumerate(STRINGS)]
    trees = [f"(New{n} {tree} (NN ZETA{n}) (NN economy{n}))" for n, tree in enumerate(TREES)]
    aligner = api.Aligner.load("model")
    for tree, string, together in zip(trees, strings, api.Aligner.load("model").align(strings, trees), strict=True):
        assert aligner.align_pair(string, tree) == together
    loaded = aligner.model.loaded
    assert len(loaded.tables(0, True)._tables.vocabulary) < len(loaded.model.symbols) + 600
    with pytest.raises(api.RetrainError, match="no words"):
        aligner.align_pair("", TREES[0])


def test_a_stream_answers_at_once_and_outlives_bad_lines():
    links = output("align", bitext=bitext(), save_model="model")
    good = read("bitext")[0].encode()
    bad = [b"no bars", b"", b"a ||| b ||| c", b"\xff ||| x", b"a |||", b"a " * 60_001 + b"||| b", b"x" * 15_000_000]
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen([*COMMAND, "align", "--load-model", "model", "--stream"], **pipes) as process:
        for line in (good, *bad, good):
            process.stdin.write(line + b"\n")
            process.stdin.flush()
            assert process.stdout.readline().decode() == (links[0] if line == good else "") + "\n"
        warnings = process.communicate()[1].decode()
    assert process.returncode == 0 and all(f"standard input, line {n}: " in warnings for n in range(2, 9))
    assert "line 1: " in refused("align", load_model="model", stream=True, strict=True, stdin="x\n")


@pytest.mark.slow
@pytest.mark.parametrize("others", [TARGETS, TREES], ids=["text", "trees"])
@pytest.mark.parametrize(("trains", "loads"), [("align", "realign"), ("realign", "align")])
def test_align_and_realign_load_each_others_models(trains, loads, others):
    links = output(
        trains, bitext=bitext(others=others), save_model="model", **({"views": 1} if loads == "align" else {})
    )
    for more in ({"bitext": "bitext"}, {"stream": True, "stdin": "\n".join(read("bitext"))}):
        result = retrain(loads, load_model="model", **more)
        assert result.stdout.splitlines() == links and "warning" not in result.stderr


def test_a_model_of_trees_aligns_plain_text_by_its_first_hmms_and_says_so():
    retrain("realign", *TEXT, views=0, save_model="model")
    expected = output("align", *TEXT)
    for more in ({}, {"stream": True}, {"work_dir": "work"}):
        result = retrain("realign", bitext=bitext(), load_model="model", **more)
        assert result.stdout.splitlines() == expected and result.stderr.count("only the first HMMs") == 1


def test_what_a_model_cannot_do_is_refused_by_name(models):
    retrain("align", *TEXT, save_model="model")
    assert "a bootstrap model has no rules" in refused("rules", "model")
    assert "trained from links alone" in refused("realign", load_model=models["size"], stream=True)
    assert "expected trees" in refused("realign", load_model=models["size"], bitext=bitext())
    assert "only as features" in refused("realign", *EXAMPLE, load_model="model")


def test_a_model_is_a_start_for_a_small_corpus():
    retrain("align", bitext=bitext(STRINGS[10:], TARGETS[10:]), save_model="model")
    small = bitext(STRINGS[:10], TARGETS[:10], "small")
    for command in ("align", "realign"):
        alone, started = (output(command, bitext=small, **more) for more in ({}, {"start_from": "model"}))
        assert api.evaluate(started, example("gold")[:10]).aer < api.evaluate(alone, example("gold")[:10]).aer / 2
    links = output("align", bitext=small, start_from="model", save_model="both")
    assert output("align", bitext=small, load_model="both") == links


def test_realign_and_run_take_plain_text(visit):
    sides = {"source": write("source", STRINGS), "target": write("target", TARGETS)}
    result = retrain("realign", source="source", target="target")
    assert "without syntax" in result.stderr and "--extract phrases" in retrain("run", **sides, out="out").stderr
    assert read("out/links.txt") == result.stdout.splitlines()
    assert sorted(read("out/table.gz")) == sorted(output("extract", "phrases", **sides, links="out/links.txt"))
    assert visit("out/report.html").locator("#worst-pairs tr").count() == 21
    retrain("run", **sides, decoder="travatar", out="hiero")
    assert any("x0:X" in line for line in read("hiero/table.gz"))
    assert output("realign", **sides, links=write("gold", example("gold")), evidence=1) == example("gold")
    assert "needs trees" in refused("realign", **sides, model="size")
    assert "tree rules need trees" in refused("run", **sides, compose=2, out="trees")


@pytest.mark.parametrize("options", [[], ["--model", "size", "--links", api.example_file("links.txt")]])
def test_noise_scores_worst(options):
    strings = list(STRINGS)
    strings[3], strings[4], strings[5] = "香蕉 很 好吃 吗 ？", TARGETS[4], ""
    noisy = {"bitext": bitext(strings, TREES)}
    retrain("realign", *options, **noisy, scores="scores")
    scores = list(map(float, read("scores")))
    assert len(scores) == len(STRINGS) and scores[5] == -10 and sorted(scores)[3] > max(scores[3], scores[4])


def test_the_lexicon_holds_the_expected_counts():
    retrain("align", bitext=bitext(), posteriors="matrix", lexicon="lex")
    counts = Counter()
    for source, target, line in zip(map(str.split, STRINGS), map(str.split, TARGETS), read("matrix"), strict=True):
        unlinked = [1.0] * len(source)
        for (i, j), p in parse_matrix(line).items():
            counts[source[i], target[j]] += p
            unlinked[i] *= 1 - p
        for word, p in zip(source, unlinked, strict=True):
            counts[word, "NULL"] += p
    word = STRINGS[0].split()[0]
    own = {target: count for (source, target), count in counts.items() if source == word}
    found = {target: float(p) for target, source, p in map(str.split, read("lex.s2t")) if source == word}
    assert found == pytest.approx({target: count / sum(own.values()) for target, count in own.items()}, abs=1e-5)
    retrain("align", bitext="bitext", lexicon="top", lexicon_top=1)
    for suffix in ("s2t", "t2s"):
        assert set(Counter(line.split()[1] for line in read(f"top.{suffix}")).values()) == {1}
    best = max(own, key=own.get)
    assert any(line.startswith(f"{word}\t{best}\t") for line in read("top.tsv"))


def test_links_as_words():
    links, words = (output("align", bitext=bitext(), **more)[0] for more in ({}, {"as_words": True}))
    assert words.split() == [
        f"{STRINGS[0].split()[i]}<sep>{TARGETS[0].split()[j]}" for i, j in sorted(parse_links(links))
    ]


class Doc(list):
    vocab = text = None


def test_documents_of_spacy_and_stanza_are_trees():
    rows = [("the", "DET", 2), ("(", "NOUN", 3), ("sleeps", "VERB", 0)]
    tokens = Doc(SimpleNamespace(i=7 + n, text=form, pos_=tag, dep_="dep") for n, (form, tag, _) in enumerate(rows))
    for token, (_, _, head) in zip(tokens, rows, strict=True):
        token.head = tokens[head - 1] if head else token
    sentence = SimpleNamespace(words=[SimpleNamespace(text=form, upos=tag, head=head) for form, tag, head in rows])
    conllu = write(
        "conllu", (f"{n}\t{form}\t_\t{tag}\t_\t_\t{head}\t_\t_\t_" for n, (form, tag, head) in enumerate(rows, 1))
    )
    expected = realigned(conllu, ["le chat dort"])[1][0]
    for trees in ([tokens], [sentence], SimpleNamespace(sentences=[sentence])):
        assert realigned(trees, ["le chat dort"])[1][0].tree == expected.tree
    assert realigned([sentence], [tokens])[1][0].source == ("the", "(", "sleeps")
