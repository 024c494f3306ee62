"""The papers' studies: several parsers, span alignment, and 1-best against 10-best against matrices."""

from itertools import islice

import pyarrow.parquet as pq

from measure import answer, header, lines, options, retrain, row, scores, text, warm_up, write

corpora = options(__doc__).shared / "corpora"
TEST_PAIRS = 224
warm_up()

hansards, names = corpora / "hansards", ("trees", "trees.stanford", "trees.shift-reduce")
training = [("--trees", name) for name in names] + [("--strings", "strings"), ("--links", "links.giza")]
words = [
    w
    for flag, name in training
    for w in (flag, write(name, islice(lines(hansards / f"{name}.txt.gz"), TEST_PAIRS, None)))
]
result = answer(
    "compare", *words, "--spmt", "--test-set", write("test", islice(lines(hansards / "strings.txt.gz"), TEST_PAIRS))
)
header("hansards", "rules", "phrasal", "useful", "bracket F1 with each", "% of rules that each lacks")
for name, counts, *rest in zip(names, result["coverage"], result["agreement"], result["complementarity"], strict=True):
    row(name, *(f"{count:,}" for count in counts.values()), *(", ".join(f"{v:.1f}" for v in each) for each in rest))
for name in ("overlap", "union"):
    row(name, *(f"{count:,}" for count in result[name].values()), "", "")

header("span alignment", "precision", "recall", "F1", "deleted", "added")
for name in ("news-zh", "hansards"):
    folder, links = corpora / name, corpora / name / "links.giza.txt.gz"
    retrain("span-align", *text(folder), "--links", links, "-o", "refined", "--changes", "changes")
    changes = [
        f"{sum(map(int, column)) / len(column):.1f}"
        for column in list(zip(*map(str.split, lines("changes")), strict=True))[:2]
    ]
    for stage, found, more in zip(
        ("GIZA++", "refined"), scores(folder, links, "refined"), (["", ""], changes), strict=True
    ):
        row(f"{name}, {stage}", *(f"{found[key]:.1f}" for key in ("precision", "recall", "f1")), *more)

header("corpus", "table", "from", "rules", "CPU s", "precision", "recall")
for name in ("news-zh", "hansards"):
    folder = corpora / name
    giza = ["--giza", *(folder / "giza" / f"{way}.A3.finalNBEST.gz" for way in ("tree2string", "string2tree"))]
    retrain("matrix", *giza, "--as-nbest", "-o", "10-best")
    retrain("matrix", "--nbest", "10-best", "-o", "matrix")
    retrain("realign", *text(folder), "-o", "links", "--posteriors", "posteriors")
    sure = [" ".join(link for link in line.split() if "-" in link) for line in lines(folder / "gold.txt")]
    heads = [
        w
        for side in ("trees", "strings")
        for w in (f"--{side}", write(side, islice(lines(folder / f"{side}.txt.gz"), len(sure))))
    ]
    sources = {"1-best": ("--links", folder / "links.giza.txt.gz"), "10-best": ("--nbest", "10-best")}
    sources |= {"their matrix": ("--matrix", "matrix"), "our posteriors": ("--matrix", "posteriors")}
    for table, kind in {
        "phrases": ["phrases"],
        "hiero": ["hiero", "--loose"],
        "tree-to-string": ["ghkm", "--source", "trees", "--max-height", 3],
    }.items():
        retrain("extract", *kind, *heads, "--links", write("gold", sure), "-o", "gold.parquet")
        for source, (flag, path) in sources.items():
            cost = retrain("extract", *kind, *text(folder), flag, path, "-o", "all.parquet")
            head = [
                line
                for n, line in enumerate(lines(path))
                if (int(line.split()[0]) if flag == "--nbest" else n) < len(sure)
            ]
            retrain("extract", *kind, *heads, flag, write("head", head), "-o", "head.parquet")
            (ours, shared), (_, gold) = answer("compare", "head.parquet", "gold.parquet")["shared"]
            size = pq.read_metadata("all.parquet").num_rows
            row(
                name,
                table,
                source,
                f"{size:,}",
                f"{cost.cpu:.0f}",
                f"{100 * shared / ours:.1f}",
                f"{100 * shared / gold:.1f}",
            )
