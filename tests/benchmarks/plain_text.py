"""How well scores tell translations from noise, and how quickly a loaded model answers."""

import os
import subprocess
import sys
import time
from itertools import islice
from random import Random
from statistics import mean, median

from measure import XLWA, header, leaves, lines, options, retrain, row, text, warm_up, write

chosen = options(__doc__, parts=["scores", "streams", "memory"])
corpora = chosen.shared / "corpora"


def bitext(name, pairs):
    return write(name, (f"{source} ||| {target}" for source, target in pairs))


def scored(pairs):
    """A file of nothing but noise would be refused."""
    job = "align", "--force", "--bitext", bitext("pairs", pairs)
    retrain(*job, "--load-model", "model", "--scores", "scores", "-o", "links")
    return list(map(float, lines("scores")))


def noise(pairs):
    """In the order of their lengths, neighbours lend each other their targets."""
    ordered = sorted(pairs, key=lambda pair: len(pair[1].split()))
    halves = [(source.split(), target.split()) for source, target in pairs]
    return {
        "paired wrongly": [(own[0], ordered[n + 1 if n == 0 else n - 1][1]) for n, own in enumerate(ordered)],
        "half translated": [
            (" ".join(source), " ".join(target[: (len(target) + 1) // 2])) for source, target in halves
        ],
        "copied": [(source, source) for source, _ in pairs],
    }


def areas(folder):
    pairs = list(zip(lines(folder / "strings.txt.gz"), lines(folder / "english.txt.gz"), strict=True))
    leave_one_out = min(len(list(lines(folder / "gold.txt"))), len(pairs) // 2)
    retrain("align", "--bitext", bitext("training", pairs[leave_one_out:]), "--save-model", "model", "-o", "links")
    good = scored(pairs[:leave_one_out])
    bad = {title: scored(each) for title, each in noise(pairs[:leave_one_out]).items()}
    return {title: mean((a > b) + (a == b) / 2 for a in good for b in each) for title, each in bad.items()}


def signs(folder, share, copies):
    """The percentages of wrong pairs below 0 and of right pairs above, when the noise is trained on."""
    pairs = list(zip(lines(folder / "strings.txt.gz"), lines(folder / "english.txt.gz"), strict=True))
    Random(0).shuffle(pairs)
    count = round(share * len(pairs))
    wrong = [(pairs[n][0], pairs[(n + 1) % count][1]) for n in range(count)] * copies
    # The wrong pairs stand together, each with the next one's target, which is a shift.
    retrain("align", "--force", "--bitext", bitext("noisy", wrong + pairs[count:]), "--scores", "scores", "-o", "links")
    scores = list(map(float, lines("scores")))
    right = [[score < 0 for score in scores[: len(wrong)]], [score > 0 for score in scores[len(wrong) :]]]
    return " / ".join(f"{100 * mean(each):.1f}" for each in right if each)


def converse(command, pairs):
    """Seconds to the first answer, milliseconds for each later one, and the answers."""
    start, times, answers = time.perf_counter(), [], []
    words = [sys.executable, "-m", "retrain", command, "--load-model", command, "--stream", "-q"]
    with subprocess.Popen(words, stdin=subprocess.PIPE, stdout=subprocess.PIPE, encoding="utf-8", bufsize=1) as process:
        for line in pairs:
            process.stdin.write(f"{line}\n")
            answers.append(process.stdout.readline().rstrip("\n"))
            times.append(time.perf_counter() - start)
            start += times[-1]
    return times[0], [1000 * each for each in times[1:]], answers


def peak(pairs, copies):
    """Each copy brings new words."""
    words = [sys.executable, "-m", "retrain", "align", "--load-model", "align", "--stream", "-q"]
    process = subprocess.Popen(words, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, encoding="utf-8")
    with process.stdin as stream:
        stream.writelines(f"new{copy}-{n} {line}\n" for copy in range(copies) for n, line in enumerate(pairs))
    return os.wait4(process.pid, 0)[2].ru_maxrss / 1e6 * 1.024


warm_up()
if "scores" in chosen.parts:
    columns = [areas(corpora / name) for name in XLWA]
    header("AUC against lines that are", *XLWA)
    for title in columns[0]:
        row(title, *(f"{column[title]:.3f}" for column in columns))
    header("xlwa-it: % of wrong pairs below 0 / of right pairs above", "a tenth shuffled", "half", "all")
    for title, copies in (("each wrong pair once", 1), ("twice", 2)):
        row(title, *(signs(corpora / "xlwa-it", share, copies) for share in (0.1, 0.5, 1)))

if {"streams", "memory"} & set(chosen.parts):
    kyoto = corpora / "kyoto"
    strings, trees = (list(lines(kyoto / f"{side}.txt.gz")) for side in ("strings", "trees"))
    inputs = {
        "align": list(map("{} ||| {}".format, strings, map(leaves, trees))),
        "realign": list(map("{} ||| {}".format, strings, trees)),
    }
    header("kyoto, through a pipe", "first answer, s", "median ms", "mean ms", "same links as in training")
    for command, pairs in inputs.items():
        retrain(command, *text(kyoto), "--save-model", command, "-o", "links")
        converse(command, pairs[:50])
        first, later, answers = converse(command, pairs[:2000])
        same = sum(map(str.__eq__, answers, islice(lines("links"), len(answers))))
        row(
            f"`{command}`",
            f"{first:.1f}",
            f"{median(later):.1f}",
            f"{mean(later):.1f}",
            f"{same:,} of {len(answers):,}",
        )

if "memory" in chosen.parts:
    header("`align --stream`, lines", "GB")
    for pairs, copies in ((inputs["align"][:6000], 1), (inputs["align"], 10)):
        row(f"{len(pairs) * copies:,}", f"{peak(pairs, copies):.3f}")
