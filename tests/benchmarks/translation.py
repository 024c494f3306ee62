"""BLEU under the real Travatar decoder, beside Travatar's own training.

The part `own` needs no reference data: it takes --trees and --strings, or else the bundled corpus.
"""

import re
import sys
from functools import cache
from itertools import islice

from bleu import Task, eflomal_with_travatar, parsed_task, travatar_training
from measure import WITHOUT_RULE_MODEL, ablated, header, leaves, lines, options, records, retrain, row, write
from retrain import example_file

chosen = options(
    __doc__,
    parts=["own", "german", "czech", "japanese", "restructured", "decoder", "papers", "french"],
    needs_shared=False,
    travatar="a folder with `travatar` and KenLM's `lmplz` and `build_binary`",
    training="Travatar's built source tree, for train-travatar.pl",
    eflomal="the program eflomal-align, for the parts with dependency parses",
    trees="your own parses, a tree a line or CoNLL-U",
    strings="their translations",
)
TRAIN = slice(chosen.pairs) if chosen.pairs else slice(1000, 31000)
AS_PARSED = "--restructure", "none"
"""Links and extractors are compared on the same trees."""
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
    retrain("run", *task.corpus, *AS_PARSED, "--decoder", "travatar", "--out", "run")
    return task


def shipped(aligner):
    links = lines(chosen.shared / f"corpora/kyoto/links.{aligner}.txt.gz")
    return write(aligner, islice(links, TRAIN.start, TRAIN.stop))


def ours(task, name, *words):
    path = f"{task.folder}/{name}/table.gz"
    words = words if "--restructure" in words or task.folder.name == "own" else (*words, *AS_PARSED)
    return path, retrain("extract", "ghkm", *task.corpus, *words, "--decoder", "travatar", "-o", path)


def theirs(task, name, links):
    model, cost = travatar_training(chosen.training, task, name, links)
    return model / "rule-table.gz", cost


def own():
    """The last tenth of the pairs, up to 1,000, is the test set."""
    trees, strings = chosen.trees or example_file("trees.txt"), chosen.strings or example_file("strings.txt")
    pairs = list(zip(records(trees), lines(strings), strict=True))
    end = len(pairs) - min(len(pairs) // 10, 1000)
    task = Task("own", pairs, {"train": slice(end), "lm": slice(end), "test": slice(end, None)}, chosen.travatar)
    retrain("run", *task.corpus, "--decoder", "travatar", "--out", "own/run")
    from_links = ours(task, "links", "--links", "own/run/links.txt")[0]
    task.compare(strings.name, {"`run --decoder travatar`": "own/run/table.gz", "the same, `--from-links`": from_links})


def compare_trees(task, methods, others):
    """Each method's table is cut from the posteriors of one run. Return the cost of that run, and of each table."""
    run = task.folder / "run"
    whole = retrain("run", *task.corpus, "--decoder", "travatar", "--back-off", "--out", run)
    tables, costs = dict(others), {}
    for number, method in enumerate(methods):
        words = f"--restructure {method}"
        tables[f"`{words}`"], costs[method] = ours(task, number, "--matrix", run / "matrix.txt", *words.split())
    task.compare(task.folder, tables)
    return whole, costs


def dependencies(language):
    task, others, seconds = parsed_task(chosen.shared, language, chosen.travatar), {}, "skipped"
    if chosen.eflomal and chosen.training:
        model, plain, cpu = eflomal_with_travatar(chosen.eflomal, chosen.training, task)
        others, seconds = {"eflomal with Travatar's training": model / "rule-table.gz"}, f"{cpu:.0f}"
        task.prepared_by[model / "rule-table.gz"] = plain
    whole, costs = compare_trees(task, ("none", "head", "learned --no-back-off", "learned"), others)
    added = costs["learned"].cpu - costs["learned --no-back-off"].cpu
    header("CPU s of eflomal and Travatar's training", "of `run`", "back-off adds")
    row(seconds, f"{whole.cpu:.0f}", f"{added / (whole.cpu - added):.0%}")


def german():
    dependencies("German")


def czech():
    dependencies("Czech")


def japanese():
    dependencies("Japanese")


def restructured():
    methods = "none --no-back-off", "none", "learned", "learned --back-off"
    whole, costs = compare_trees(kyoto_task(), methods, {})
    restructuring = costs["learned --back-off"].cpu - costs["none"].cpu
    back_off = costs["learned --back-off"].cpu - costs["learned"].cpu
    prepare = retrain("prepare", "kyoto/run", "kyoto/train.trees", "-o", "prepared")
    header("CPU s of `run` with `learned`", "re-structuring adds", "back-off adds", "trees a second in `prepare`")
    shares = (f"{added / (whole.cpu - added):.0%}" for added in (restructuring, back_off))
    row(f"{whole.cpu:.0f}", *shares, f"{len(records('prepared')) / prepare.cpu:,.0f}")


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
    retrain("run", *task.corpus, *AS_PARSED, "--decoder", "travatar", "--out", "french/run")
    plain = "--format", "travatar", "--binarize", "right", "--top", 20
    retrain("extract", "ghkm", *task.corpus, "--links", "french/run/links.txt", *plain, "-o", "french/plain.gz")
    tables = {
        f"`{' '.join(map(str, plain))}`": "french/plain.gz",
        "`--decoder travatar --restructure none`": "french/run/table.gz",
    }
    task.compare("hansards-large", tables)


retrain("run", "--example", "--decoder", "travatar", "--restructure", "learned", "--out", "warm")
for part in (own, german, czech, japanese, restructured, decoder, papers, french):
    if part.__name__ in chosen.parts and (chosen.shared or part is own):
        part()
    elif part.__name__ in chosen.parts:
        print(f"\n{part.__name__} skipped: give --shared, or set RETRAIN_SHARED to the folder of reference data")
