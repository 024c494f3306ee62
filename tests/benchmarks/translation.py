"""BLEU under the real Travatar decoder, beside Travatar's own training.

The part `own` needs no reference data: it takes --trees and --strings, or else the bundled corpus.
"""

import re
import sys
from functools import cache
from itertools import islice
from pathlib import Path

from bleu import Task
from measure import WITHOUT_RULE_MODEL, ablated, header, leaves, lines, options, records, retrain, row, timed, write
from retrain import example_file

chosen = options(
    __doc__,
    parts=["own", "tanaka", "multi30k", "restructured", "decoder", "papers", "french"],
    needs_shared=False,
    travatar="a folder with `travatar` and KenLM's `lmplz` and `build_binary`",
    training="Travatar's built source tree, for train-travatar.pl",
    trees="your own parses, a tree a line or CoNLL-U",
    strings="their translations",
)
TRAIN = slice(chosen.pairs) if chosen.pairs else slice(1000, 31000)
if chosen.travatar and chosen.pairs:
    sys.exit("BLEU needs the whole corpora; leave out --pairs or --travatar")


def pairs_of(name):
    folder = chosen.shared / "corpora" / name
    return [
        (f"(ROOT {t})", s)
        for t, s in zip(lines(folder / "trees.txt.gz"), lines(folder / "strings.txt.gz"), strict=True)
    ]


def test_pairs(pairs):
    return [(tree, string) for tree, string in pairs[-3000:] if 5 <= len(leaves(tree).split()) <= 35]


@cache
def kyoto_task():
    """In lower case."""
    pairs = [(re.sub(r" [^ ()]+\)", lambda leaf: leaf[0].lower(), t), s.lower()) for t, s in pairs_of("kyoto")]
    return Task("kyoto", pairs, {"train": TRAIN, "test": test_pairs(pairs), "lm": slice(56_000)}, chosen.travatar)


@cache
def kyoto():
    """With the table of `run`."""
    task = kyoto_task()
    retrain("run", *task.corpus, "--decoder", "travatar", "--out", "run")
    return task


def shipped(aligner):
    links = lines(chosen.shared / f"corpora/kyoto/links.{aligner}.txt.gz")
    return write(aligner, islice(links, TRAIN.start, TRAIN.stop))


def ours(task, name, *words):
    path = f"{task.folder}/{name}/table.gz"
    return path, retrain("extract", "ghkm", *task.corpus, *words, "--decoder", "travatar", "-o", path)


def theirs(task, name, links):
    """Travatar's links have the leaf first."""
    write("turned", (re.sub(r"(\d+)-(\d+)", r"\2-\1", line) for line in lines(links)))
    given = {"work_dir": name, "travatar_dir": chosen.training, "align_file": "turned", "no_lm": "true"}
    given |= {"src_file": task.corpus[1], "trg_file": task.corpus[3]}
    script = chosen.training / "script" / "train" / "train-travatar.pl"
    return Path(name, "model", "rule-table.gz"), timed("perl", script, *(f"-{k}={v}" for k, v in given.items()))


def own():
    """The last tenth of the pairs, up to 1,000, is the test set."""
    trees, strings = chosen.trees or example_file("trees.txt"), chosen.strings or example_file("strings.txt")
    pairs = list(zip(records(trees), lines(strings), strict=True))
    end = len(pairs) - min(len(pairs) // 10, 1000)
    task = Task("own", pairs, {"train": slice(end), "lm": slice(end), "test": slice(end, None)}, chosen.travatar)
    retrain("run", *task.corpus, "--decoder", "travatar", "--out", "own/run")
    from_links = ours(task, "links", "--links", "own/run/links.txt")[0]
    task.compare(strings.name, {"`run --decoder travatar`": "own/run/table.gz", "the same, `--from-links`": from_links})


def compare_trees(task, title, methods):
    """All tables are cut from the posteriors of one run. Return its cost, and that of each table."""
    run = f"{task.folder}/run"
    whole = retrain("run", *task.corpus, "--decoder", "travatar", "--restructure", "learned", "--out", run)
    tables, costs = {}, {}
    for method in methods:
        tables[method], costs[method] = ours(task, method, "--matrix", f"{run}/matrix.txt", "--restructure", method)
    task.compare(title, {f"`--restructure {name}`": path for name, path in tables.items()})
    return whole, costs


def dependencies(name, training, tuning):
    folder = chosen.shared / "corpora" / name
    pairs = list(zip(records(folder / "trees.conllu.gz"), lines(folder / "strings.txt.gz"), strict=True))
    parts = {"train": slice(training), "lm": slice(training), "test": slice(-10 if chosen.pairs else tuning, None)}
    compare_trees(Task(name, pairs, parts, chosen.travatar), name, ("none", "head", "learned"))


def tanaka():
    dependencies("tanaka-ja", 50_000, 50_500)


def multi30k():
    dependencies("multi30k-de", 29_000, 30_014)


def restructured():
    whole, costs = compare_trees(kyoto_task(), "kyoto", ("none", "learned"))
    added = costs["learned"].cpu - costs["none"].cpu
    prepare = retrain("prepare", "kyoto/run", "kyoto/train.trees", "-o", "prepared")
    header("CPU s of `run` with `learned`", "re-structuring adds", "trees a second in `prepare`")
    row(f"{whole.cpu:.0f}", f"{added / (whole.cpu - added):.0%}", f"{len(records('prepared')) / prepare.cpu:,.0f}")


def decoder():
    task, eflomal = kyoto(), shipped("eflomal")
    tables = {"`run --decoder travatar`": "run/table.gz"}
    costs = {"`extract --decoder travatar`, posteriors": ours(task, "again", "--matrix", "run/matrix.txt")[1]}
    tables["the same, `--from-links`"], costs["the same, links"] = ours(task, "links", "--links", "run/links.txt")
    ablated(WITHOUT_RULE_MODEL, "realign", *task.corpus, "-o", "off.links", "--posteriors", "off")
    tables["the same, with the rule model off"] = ours(task, "off", "--matrix", "off")[0]
    on_eflomal = {"`extract --decoder travatar`": ours(task, "eflomal", "--links", eflomal)[0]}
    if chosen.training:
        tables["Travatar's training on our links"], costs["`train-travatar.pl`"] = theirs(
            task, "their", "run/links.txt"
        )
        on_eflomal = {"Travatar's training": theirs(task, "their-eflomal", eflomal)[0], **on_eflomal}
    task.compare("kyoto", tables)
    task.compare("from eflomal's links", on_eflomal)
    header("extraction and scoring", "CPU s", "share of the last", "GB")
    for name, cost in costs.items():
        row(name, f"{cost.cpu:.0f}", f"{cost.cpu / [*costs.values()][-1].cpu:.2f}", f"{cost.gigabytes:.2f}")


def papers():
    task, given = kyoto(), ("--links", shipped("fast_align"))
    retrain("realign", *task.corpus, *given, "--model", "size", "-o", "size")
    retrain("span-align", *task.corpus, *given, "-o", "spans")
    names = {"fast_align": "fast_align", "`--model size` from it": "size", "`span-align` from it": "spans"}
    task.compare("links", {title: ours(task, name, "--links", name)[0] for title, name in names.items()})
    tables = {
        "1-best": ours(task, "links", "--links", "run/links.txt")[0],
        "matrix, `--select best` (Tu et al.)": ours(task, "best", "--matrix", "run/matrix.txt", "--select", "best")[0],
        "matrix, `--select expected`": "run/table.gz",
    }
    task.compare("`realign`'s", tables)


def french():
    pairs = pairs_of("hansards-large")
    parts = {"train": slice(60_000), "test": test_pairs(pairs), "lm": slice(200_000)}
    task = Task("french", pairs, parts, chosen.travatar)
    retrain("run", *task.corpus, "--decoder", "travatar", "--out", "french/run")
    plain = "--format", "travatar", "--binarize", "right", "--top", 20
    retrain("extract", "ghkm", *task.corpus, "--links", "french/run/links.txt", *plain, "-o", "french/plain.gz")
    tables = {f"`{' '.join(map(str, plain))}`": "french/plain.gz", "`--decoder travatar`": "french/run/table.gz"}
    task.compare("hansards-large", tables)


retrain("run", "--example", "--decoder", "travatar", "--out", "warm")
for part in (own, tanaka, multi30k, restructured, decoder, papers, french):
    if part.__name__ in chosen.parts and (chosen.shared or part is own):
        part()
    elif part.__name__ in chosen.parts:
        print(f"\n{part.__name__} skipped: give --shared, or set RETRAIN_SHARED to the folder of reference data")
