"""Pairs of many sentences, the threshold that a corpus chooses, and the encoder on text in capitals."""

from statistics import mean

from joined import error_rate, join
from measure import XLWA, header, lines, options, reporting_lines, retrain, row, warm_up, write

chosen = options(__doc__, ("paragraphs", "encoded", "stories", "thresholds", "capitals", "speed"))
corpora, MINILM = chosen.shared / "corpora", ("--encoder", "minilm")
STORY_ENDS = 52, 256, 324, 416, 522


def sides_of(name):
    return [list(lines(corpora / name / f"{side}.txt.gz")) for side in ("strings", "english")]


def every(size, total):
    return [*range(size, total, size), total]


def run(sides, ends, gold, *words, command="realign", **deleting):
    """Return the AER and the cost with the lines up to each of these ends in one pair."""
    own, (source, target) = join(*sides, ends, **deleting)
    cost = retrain(command, "--source", write("f", source), "--target", write("e", target), *words, "-o", "links")
    return error_rate(list(lines("links")), own, ends, gold), cost


def paragraphs(*words):
    sizes = 1, 5, 10, 50
    header(" ".join(("AER (CPU s) of realign", *words)), *(f"{size} lines" for size in sizes))
    for name in (*XLWA, "czenali-cs"):
        sides, gold = sides_of(name), reporting_lines(corpora / name)
        found = (run(sides, every(size, len(sides[0])), gold, *words) for size in sizes)
        row(name, *(f"{aer:.1f} ({cost.cpu:.1f})" for aer, cost in found))


def encoded():
    paragraphs(*MINILM)


def stories():
    sides, gold = sides_of("alibi-fr"), reporting_lines(corpora / "alibi-fr")
    ends = [end for end in STORY_ENDS if end < len(gold)] + [len(gold)]
    header("AER on alibi-fr", "lines", "stories", "less a tenth of the French", "less a tenth of the English")
    for words in ((), MINILM):
        found = [f"{run(sides, each, gold, *words)[0]:.1f}" for each in (every(1, len(gold)), ends)]
        for side in (0, 1):
            errors = [run(sides, ends, gold, *words, deleted=0.1, side=side, seed=seed)[0] for seed in range(3)]
            found.append(f"{mean(errors):.1f} (at most {max(errors):.1f})")
        row(" ".join(("realign", *words)), *found)


def thresholds():
    header("AER at 0.5 / the chosen threshold / the best one", "100 pairs", "300 pairs")
    means = []
    for name in XLWA:
        sides, gold, found = sides_of(name), reporting_lines(corpora / name), []
        for size in (100, 300):
            own, own_gold = [each[100:][:size] for each in sides], gold[100:][:size]
            ends = every(1, len(own[0]))
            aer = run(own, ends, own_gold, "--posteriors", "matrix")[0]
            cells = [[cell.split(":") for cell in line.split()] for line in lines("matrix")]
            links = {n: [" ".join(a for a, p in each if float(p) >= n / 100) for each in cells] for n in range(5, 96)}
            fixed = {n: error_rate(each, join(*own, ends)[0], ends, own_gold) for n, each in links.items()}
            found.append((fixed[50], aer, min(fixed.values())))
        means.append(found)
        row(name, *(" / ".join(f"{aer:.1f}" for aer in each) for each in found))
    row(
        "mean",
        *(" / ".join(f"{mean(aers):.1f}" for aers in zip(*each, strict=True)) for each in zip(*means, strict=True)),
    )


def capitals():
    header("AER of realign --encoder minilm on the gold lines alone", "as written", "in capitals")
    for name in XLWA:
        gold = reporting_lines(corpora / name)
        sides, ends = [each[: len(gold)] for each in sides_of(name)], every(1, len(gold))
        both = sides, [list(map(str.upper, each)) for each in sides]
        row(name, *(f"{run(each, ends, gold, *MINILM)[0]:.1f}" for each in both))


def speed():
    sides, gold = sides_of("czenali-cs"), reporting_lines(corpora / "czenali-cs")
    sizes = 1, 5, 50, 2000
    header("CPU s (GB) on czenali-cs", *(f"{size:,} lines" for size in sizes))
    for command in ("align", "realign"):
        costs = (min(run(sides, every(size, len(sides[0])), gold, command=command)[1] for _ in "12") for size in sizes)
        row(command, *(f"{cost.cpu:.1f} ({cost.gigabytes:.2f})" for cost in costs))


warm_up()
run(sides_of(XLWA[0]), [100], ["0-0"])
for part in chosen.parts:
    globals()[part]()
