"""Extraction from kyoto's fast_align links beside Moses, in CPU time from start to finish."""

import re
from pathlib import Path

from measure import header, leaves, lines, options, retrain, row, text, timed, warm_up, write
from retrain.data.escapes import moses as escape

chosen = options(
    __doc__,
    parts=["ghkm", "phrases", "hiero"],
    moses="the folder of Moses' extract, extract-ghkm, extract-rules, extract-lex, score and consolidate",
)
folder = chosen.shared / "corpora" / "kyoto"
corpus = (*text(folder), "--links", folder / "links.fast_align.txt.gz")


def xml(tree):
    tokens = re.findall(r"\([^ ()]+|\)|[^ ()]+", tree)
    return " ".join(
        "</tree>" if t == ")" else f'<tree label="{escape(t[1:])}">' if t[0] == "(" else escape(t) for t in tokens
    )


write("xml", map(xml, lines(folder / "trees.txt.gz")))
write("e", (" ".join(map(escape, leaves(tree).split(" "))) for tree in lines(folder / "trees.txt.gz")))
write("f", (" ".join(map(escape, line.split(" "))) for line in lines(folder / "strings.txt.gz")))
write("a", lines(folder / "links.fast_align.txt.gz"))


def moses(program, *words):
    return timed(chosen.moses / program, *words).cpu if chosen.moses else 0


def scoring(*flags):
    """From the files `out` and `out.inv` to `table`."""
    if not chosen.moses:
        return 0
    cpu = moses("extract-lex", "e", "f", "a", "lex.f2e", "lex.e2f")
    for name, lexicon, more in (("out", "lex.f2e", ()), ("out.inv", "lex.e2f", ("--Inverse",))):
        cpu += timed("sort", name, "-o", name, LC_ALL="C").cpu + moses(
            "score", name, lexicon, f"{name}.half", *flags, *more
        )
    cpu += timed("sort", "out.inv.half", "-o", "out.inv.half", LC_ALL="C").cpu
    return cpu + moses("consolidate", "out.half", "out.inv.half", "table", *flags)


def compare(name, theirs, their_file, kind, *flags):
    ours = retrain("extract", kind, *corpus, "--preset", "moses", *flags, "-o", "ours")
    peer = ["skipped: give --moses", "", ""]
    if chosen.moses:
        peer = [f"{sum(1 for _ in lines(their_file)):,}", f"{theirs:.0f}", f"{theirs / ours.cpu:.1f}"]
    row(name, f"{sum(1 for _ in lines('ours')):,}", f"{ours.cpu:.1f}", f"{ours.gigabytes:.2f}", *peer)
    Path("ours").unlink()


warm_up()
header("job", "lines", "CPU s", "GB", "Moses' lines", "Moses' CPU s", "ratio")
if "ghkm" in chosen.parts:
    compare(
        "minimal rules, unscored",
        moses("extract-ghkm", "xml", "f", "a", "out", "--Minimal"),
        "out",
        "ghkm",
        "--minimal",
        "--unscored",
    )
    composed = moses("extract-ghkm", "xml", "f", "a", "out")
    compare("composed rules, unscored", composed, "out", "ghkm", "--unscored")
    compare("composed rules, scored", composed + scoring("--Hierarchical"), "table", "ghkm")
if "phrases" in chosen.parts:
    compare("phrases, scored", moses("extract", "e", "f", "a", "out", 7) + scoring(), "table", "phrases")
if "hiero" in chosen.parts:
    compare("hierarchical rules, unscored", moses("extract-rules", "e", "f", "a", "out"), "out", "hiero", "--unscored")
