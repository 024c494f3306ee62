"""The time and memory of alignment on kyoto, beside eflomal; start-up; and the study commands."""

from pathlib import Path

from measure import header, leaves, lines, options, retrain, row, text, timed, warm_up, write

chosen = options(__doc__, eflomal="the path of eflomal-align")
folder = chosen.shared / "corpora" / "kyoto"
links = ("--links", folder / "links.fast_align.txt.gz")

header("start-up", "seconds")
row("`--help`", f"{min(retrain('--help').wall for _ in range(3)):.2f}")
for model in ("size", "guided"):
    first, again = (retrain("realign", "--example", "--model", model, NUMBA_CACHE_DIR=model) for _ in range(2))
    row(f"`realign --example --model {model}`: first run, later runs", f"{first.wall:.0f}, {again.wall:.1f}")

warm_up()
size = ("realign", *text(folder), *links, "--model", "size", "-o", "links")
costs = {
    "`realign --model size`": retrain(*size),
    "`align`": retrain("align", *text(folder), "-o", "links"),
    "`realign`": retrain("realign", *text(folder), "-o", "links", "--save-model", "model"),
    "`span-align`": retrain("span-align", *text(folder), *links, "-o", "links"),
    "`check`": retrain("check", *text(folder), *links),
}
peer = None
if chosen.eflomal:
    sides = write("f", lines(folder / "strings.txt.gz")), write("e", map(leaves, lines(folder / "trees.txt.gz")))
    costs["eflomal-align"] = peer = timed(
        chosen.eflomal, "-s", sides[0], "-t", sides[1], "-f", "forward", "-r", "reverse"
    )
header("kyoto", "CPU s", "share of eflomal's", "wall s", "GB")
for name, cost in costs.items():
    row(
        name,
        f"{cost.cpu:.0f}",
        f"{cost.cpu / peer.cpu:.2f}" if peer else "skipped",
        f"{cost.wall:.0f}",
        f"{cost.gigabytes:.2f}",
    )

header("on the guided model of kyoto", "seconds")
for command in (["rules"], ["rules", "--pattern", "of"], ["explain", *text(folder), "--line", chosen.pairs or 60_000]):
    row(
        f"`{' '.join(word for word in command[:2] if word != '--trees')}`",
        f"{min(retrain(command[0], 'model', *command[1:]).wall for _ in range(2)):.1f}",
    )
retrain("report", "model", *text(folder), "-o", "report.html")
print(f"\nreport: {Path('report.html').stat().st_size / 1e6:.1f} MB")
