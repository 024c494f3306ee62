"""BLEU under the real Travatar decoder, by the reference data's tools/bleu.py, beside Travatar's own training."""

import os
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from itertools import islice
from pathlib import Path

from measure import WITHOUT_RULE_MODEL, ablated, header, leaves, lines, options, retrain, row, timed, warm_up, write

chosen = options(
    __doc__,
    travatar="a folder with `travatar` and KenLM's `lmplz` and `build_binary`",
    training="Travatar's built source tree, for train-travatar.pl",
    parts=["decoder", "papers", "french"],
)
TRAIN = slice(chosen.pairs) if chosen.pairs else slice(1000, 31000)
CORPUS = "--trees", "kyoto/train.trees", "--strings", "kyoto/train.strings"
if chosen.travatar and chosen.pairs:
    sys.exit("BLEU needs the whole corpora; leave out --pairs or --travatar")


def bleu_tool(*words):
    command = [sys.executable, chosen.shared / "tools" / "bleu.py", *words]
    return subprocess.check_output(command, env=os.environ | {"TRAVATAR": str(chosen.travatar)}, text=True)


def compare(title, folder, tables):
    """Each later table is tested against the first. Translations are kept, so a table is decoded once."""
    figures = [["skipped: give --travatar", ""]] * len(tables)
    if chosen.travatar:
        with ThreadPoolExecutor(os.cpu_count()) as pool:
            list(pool.map(lambda table: bleu_tool("score", folder, table), tables.values()))
        figures = re.findall(r"BLEU (\S+) (?:p (\S+))?", bleu_tool("score", folder, *tables.values()))
    header(title, "rules", "BLEU", "p")
    for (name, table), figure in zip(tables.items(), figures, strict=True):
        row(name, f"{sum(1 for _ in lines(table)):,}", *figure)


def shipped(aligner):
    return write(
        aligner, islice(lines(chosen.shared / f"corpora/kyoto/links.{aligner}.txt.gz"), TRAIN.start, TRAIN.stop)
    )


def ours(name, *words, corpus=CORPUS):
    path = f"tables/{name}.gz"
    return path, retrain("extract", "ghkm", *corpus, *words, "--decoder", "travatar", "-o", path)


def theirs(name, links):
    """Travatar's links have the leaf first."""
    write("turned", (re.sub(r"(\d+)-(\d+)", r"\2-\1", line) for line in lines(links)))
    given = {"work_dir": name, "travatar_dir": chosen.training, "align_file": "turned", "no_lm": "true"}
    given |= {"src_file": CORPUS[1], "trg_file": CORPUS[3]}
    script = chosen.training / "script" / "train" / "train-travatar.pl"
    cost = timed("perl", script, *(f"-{option}={value}" for option, value in given.items()))
    return Path(name, "model", "rule-table.gz").rename(f"tables/{name}.gz"), cost


def decoder():
    eflomal = shipped("eflomal")
    tables = {"`run --decoder travatar`": "run/table.gz"}
    costs = {"`extract --decoder travatar`, posteriors": ours("again", "--matrix", "run/matrix.txt")[1]}
    tables["the same, `--from-links`"], costs["the same, links"] = ours("links", "--links", "run/links.txt")
    ablated(WITHOUT_RULE_MODEL, "realign", *CORPUS, "-o", "off.links", "--posteriors", "off")
    tables["the same, with the rule model off"] = ours("off", "--matrix", "off")[0]
    on_eflomal = {"`extract --decoder travatar`": ours("eflomal", "--links", eflomal)[0]}
    if chosen.training:
        tables["Travatar's training on our links"], costs["`train-travatar.pl`"] = theirs("their", "run/links.txt")
        on_eflomal = {"Travatar's training": theirs("their-eflomal", eflomal)[0], **on_eflomal}
    compare("kyoto", "kyoto", tables)
    compare("from eflomal's links", "kyoto", on_eflomal)
    header("extraction and scoring", "CPU s", "share of the last", "GB")
    for name, cost in costs.items():
        row(name, f"{cost.cpu:.0f}", f"{cost.cpu / [*costs.values()][-1].cpu:.2f}", f"{cost.gigabytes:.2f}")


def papers():
    given = "--links", shipped("fast_align")
    retrain("realign", *CORPUS, *given, "--model", "size", "-o", "size")
    retrain("span-align", *CORPUS, *given, "-o", "spans")
    names = {"fast_align": "fast_align", "`--model size` from it": "size", "`span-align` from it": "spans"}
    compare("links", "kyoto", {title: ours(name, "--links", name)[0] for title, name in names.items()})
    tables = {
        "1-best": "tables/links.gz"
        if Path("tables/links.gz").exists()
        else ours("links", "--links", "run/links.txt")[0],
        "matrix, `--select best` (Tu et al.)": ours("best", "--matrix", "run/matrix.txt", "--select", "best")[0],
        "matrix, `--select expected`": "run/table.gz",
    }
    compare("`realign`'s", "kyoto", tables)


def french():
    """60,000 pairs train, the first 200,000 give the language model, and the last 3,000 give the test sentences."""
    folder = chosen.shared / "corpora" / "hansards-large"
    pairs = list(zip(*(lines(folder / f"{side}.txt.gz") for side in ("trees", "strings")), strict=True))
    test = [(tree, string) for tree, string in pairs[-3000:] if 5 <= len(leaves(tree).split()) <= 35]
    Path("french").mkdir()
    for name, part in (("train", pairs[:60_000]), ("test", test), ("lm", pairs[:200_000])):
        write(f"french/{name}.trees", (f"(ROOT {tree})" for tree, _ in part))
        write(f"french/{name}.strings", (string for _, string in part))
    if chosen.travatar:
        timed(chosen.travatar / "lmplz", "-o", 3, "-S", "300M", "--text", "french/lm.strings", "--arpa", "arpa")
        timed(chosen.travatar / "build_binary", "arpa", "french/lm.blm")
    corpus = "--trees", "french/train.trees", "--strings", "french/train.strings"
    retrain("run", *corpus, "--decoder", "travatar", "--out", "french/run")
    plain = "--format", "travatar", "--binarize", "right", "--top", 20
    retrain("extract", "ghkm", *corpus, "--links", "french/run/links.txt", *plain, "-o", "french/plain.gz")
    tables = {f"`{' '.join(map(str, plain))}`": "french/plain.gz", "`--decoder travatar`": "french/run/table.gz"}
    compare("hansards-large", "french", tables)


warm_up()
if chosen.travatar:
    bleu_tool("split", "kyoto")
else:
    Path("kyoto").mkdir()
    for side in ("trees", "strings"):
        write(
            f"kyoto/train.{side}",
            islice(lines(chosen.shared / f"corpora/kyoto/{side}.txt.gz"), TRAIN.start, TRAIN.stop),
        )
if {"decoder", "papers"} & set(chosen.parts):
    retrain("run", *CORPUS, "--decoder", "travatar", "--out", "run")
for part in (decoder, papers, french):
    if part.__name__ in chosen.parts:
        part()
