"""Tuning each kind of table with its decoder's own script, and string-to-tree re-structuring under Moses.

The corpus is tanaka-ja. The commands are those of docs/decoding.md.
"""

import os
import sys
from pathlib import Path

from measure import header, lines, options, records, retrain, row, timed, write

chosen = options(
    __doc__,
    parts=["restructuring", "tuning", "scripts"],
    travatar="a folder with `travatar` and KenLM's `lmplz`",
    training="Travatar's built source tree",
    moses="Moses' built source tree",
)
if not (chosen.travatar and chosen.training and chosen.moses):
    print("skipped: give --travatar, --training and --moses")
    sys.exit()
PARTS = {
    "train": slice(10_000),
    "tune": slice(50_000, 50_500),
    "few": slice(50_000, 50_020),
    "test": slice(50_500, None),
}
KINDS = {
    ("moses", "phrases"): ["phrases"],
    ("moses", "hierarchical"): ["hiero"],
    ("moses", "string-to-tree"): ["ghkm"],
    ("moses", "tree-to-string"): ["ghkm", "--source", "trees"],
    ("travatar", "hierarchical"): ["hiero"],
    ("travatar", "tree-to-string"): ["ghkm"],
}
DECODE = {"moses": [chosen.moses / "bin/moses", "-f"], "travatar": [chosen.travatar / "travatar", "-config_file"]}

for side, name in (("trees", "trees.conllu.gz"), ("strings", "strings.txt.gz")):
    sentences = records(chosen.shared / "corpora" / "tanaka-ja" / name)
    for part, rows in PARTS.items():
        write(f"{part}.{side}", sentences[rows])
corpus = "--trees", "train.trees", "--strings", "train.strings"
retrain("realign", *corpus, "-o", "links", "--posteriors", "matrix")


def build(decoder, kind, *more):
    """Write the folder `system`, with its language model, and the input and references of each part."""
    evidence = ("--matrix", "matrix") if "string" in kind else ("--links", "links")
    retrain("extract", *KINDS[decoder, kind], *corpus, *evidence, *more, "--decoder", decoder, "-o", "system/table.gz")
    source, target = ("trees", "strings") if kind.startswith("tree") else ("strings", "trees")
    retrain("prepare", "system", f"train.{target}", "--as", "lm", "-o", "text")
    timed(chosen.travatar / "lmplz", "-o", 3, "-S", "100M", "--text", "text", "--arpa", "system/lm.arpa")
    return lambda part: (
        retrain("prepare", "system", f"{part}.{source}", "-o", f"{part}.in"),
        retrain("prepare", "system", f"{part}.{target}", "--as", "lm", "-o", f"{part}.ref"),
    )


def bleu(decoder, configuration, part):
    from sacrebleu.metrics import BLEU

    threads = "-threads", os.cpu_count()
    timed("sh", "-c", f'exec "$@" < {part}.in > output', "-", *DECODE[decoder], configuration, *threads)
    found, references = ([line.strip() for line in lines(name)] for name in ("output", f"{part}.ref"))
    score = BLEU(tokenize="none", force=True).corpus_score(found, [references])
    return f"{sum(map(bool, found))} of {len(references)}", f"{score.score:.1f}", f"{score.ratio:.2f}"


def tune(decoder, kind, part, iterations):
    """Return the tuned configuration."""
    work = Path(f"{decoder}-{kind}-{part}").resolve()
    source, references, start = (
        Path(name).resolve() for name in (f"{part}.in", f"{part}.ref", f"system/{decoder}.ini")
    )
    if decoder == "travatar":
        given = {"travatar-dir": chosen.training, "travatar-config": start, "working-dir": work}
        given |= {"src": source, "ref": references, "max-iters": iterations}
        more = ["-in-format=word", "-no-filter-rt"] if kind == "hierarchical" else []
        script = chosen.training / "script/mert/mert-travatar.pl"
        timed("perl", script, *(f"-{k}={v}" for k, v in given.items()), *more)
        return work / "travatar.ini"
    more = [] if kind == "phrases" else ["--no-filter-phrase-table"]
    more += ["--inputtype", 3] if kind == "tree-to-string" else []
    timed(
        *(
            "perl",
            chosen.moses / "scripts/training/mert-moses.pl",
            source,
            references,
            chosen.moses / "bin/moses",
            start,
        ),
        *("--mertdir", chosen.moses / "bin", "--working-dir", work, "--batch-mira", "--return-best-dev", *more),
        *("--maximum-iterations", iterations, "--decoder-flags", f"-threads {os.cpu_count()}"),
    )
    return work / "moses.ini"


if "restructuring" in chosen.parts:
    header("string-to-tree under Moses", "translated", "BLEU", "length ratio")
    for method in ("none --no-back-off", "none", "learned", "learned --back-off"):
        build("moses", "string-to-tree", "--restructure", *method.split())("test")
        row(f"`--restructure {method}`", *bleu("moses", "system/moses.ini", "test"))

if "tuning" in chosen.parts:
    header("phrases under Moses", "translated", "BLEU", "length ratio")
    prepare = build("moses", "phrases")
    prepare("tune"), prepare("test")
    row("starting weights", *bleu("moses", "system/moses.ini", "test"))
    row("after 4 iterations of MIRA", *bleu("moses", tune("moses", "phrases", "tune", 4), "test"))

if "scripts" in chosen.parts:
    header(
        "decoder", "table, tuned for two iterations on 20 lines", "of those, translated", "the same after Moses' filter"
    )
    for decoder, kind in KINDS:
        build(decoder, kind, "--top", 3)("few")
        tuned = tune(decoder, kind, "few", 2)
        filtered = ""
        if decoder == "moses" and kind in ("hierarchical", "string-to-tree"):
            timed(chosen.moses / "scripts/training/filter-model-given-input.pl", kind, tuned, "few.in", "-Hierarchical")
            filtered = bleu(decoder, f"{kind}/moses.ini", "few")[0]
        row(decoder, kind, bleu(decoder, tuned, "few")[0], filtered)
