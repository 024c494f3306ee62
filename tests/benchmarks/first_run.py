"""The time and memory of alignment, beside eflomal and fast_align; and the first run."""

from copies import write_corpus
from measure import header, leaves, lines, options, retrain, row, scores, text, timed, warm_up, write

chosen = options(
    __doc__,
    parts=["start", "kyoto", "hansards-large", "copies"],
    eflomal="the path of eflomal-align",
    fast="the path of fast_align",
    release="a checkout of an earlier retrain, whose first run is timed too",
)


def first_runs():
    header("wall s", "with an empty cache", "later")
    sources = {"`run --example`": {}} | (
        {"the same, by `--release`": {"PYTHONPATH": str(chosen.release)}} if chosen.release else {}
    )
    for number, (title, environment) in enumerate(sources.items()):
        runs = (
            retrain("run", "--example", "--out", "out", NUMBA_CACHE_DIR=f"cache{number}", **environment)
            for _ in range(2)
        )
        row(title, *(f"{cost.wall:.1f}" for cost in runs))
    row("`--help`", "", f"{min(retrain('--help').wall for _ in range(3)):.2f}")


def compare(name):
    corpus = text(chosen.shared / "corpora" / name)
    if name == "copies":
        corpus = write_corpus(chosen.shared, 10)
    costs, errors = {}, {}
    for command in ("align", "realign"):
        costs[f"`{command}`"] = retrain(command, *corpus, "-o", "links")
        # The copies begin with kyoto itself.
        errors[f"`{command}`"] = scores(chosen.shared / "corpora" / name.replace("copies", "kyoto"), "links")[0]["aer"]
    sides = write("f", lines(corpus[3])), write("e", map(leaves, lines(corpus[1])))
    if chosen.fast:
        write("both", map("{} ||| {}".format, *map(lines, sides)))
        costs["fast_align, both ways"] = timed(
            "sh", "-c", '"$0" -i both -d -o -v && "$0" -i both -d -o -v -r', chosen.fast
        )
    if chosen.eflomal:
        costs["eflomal"] = timed(
            chosen.eflomal, "-s", sides[0], "-t", sides[1], "-f", "forward", "-r", "reverse", "--overwrite"
        )
    for title, cost in costs.items():
        share = f"{cost.cpu / costs['eflomal'].cpu:.2f}" if chosen.eflomal else "skipped"
        row(
            f"{name}, {sum(1 for _ in lines('f')):,}",
            title,
            f"{cost.cpu:.0f}",
            share,
            f"{cost.wall:.0f}",
            f"{cost.gigabytes:.2f}",
            f"{errors[title]:.1f}" if title in errors else "",
        )


if "start" in chosen.parts:
    first_runs()
warm_up()
header("corpus, pairs", "aligner", "CPU s", "share of eflomal's", "wall s", "GB", "AER")
for name in chosen.parts:
    if name != "start":
        compare(name)
