"""What gold lines and a dictionary teach, always scored on other lines."""

import re
import subprocess
import sys
from collections import Counter
from random import Random
from statistics import mean

from measure import XLWA, header, lines, options, retrain, row, text, warm_up, write
from retrain import evaluate

chosen = options(__doc__, parts=["xlwa", "news-zh", "kyoto"])
corpora = chosen.shared / "corpora"
LESSONS = 100


def careless(line, random):
    """A third of the links are lost, and a tenth move to the word before."""
    links = [tuple(map(int, re.split("[-?]", link))) for link in line.split() if random.random() > 1 / 3]
    return " ".join(f"{max(i - (random.random() < 0.1), 0)}-{j}" for i, j in links)


def dictionary(folder, gold):
    """The word pairs that these lines link."""
    sides = (map(str.split, lines(folder / f"{side}.txt.gz")) for side in ("strings", "english"))
    entries = Counter()
    for line, words, leaves in zip(gold, *sides, strict=False):
        entries.update(f"{words[int(i)]}\t{leaves[int(j)]}" for i, j in re.findall(r"(\d+)-(\d+)", line))
    return entries


def unseen_aers(folder):
    gold, random = list(lines(folder / "gold.txt")), Random(0)
    ways = {
        "nothing": (),
        f"the word pairs of {LESSONS} lines, as `--dictionary`": (
            "--dictionary",
            write("words", dictionary(folder, gold[:LESSONS])),
        ),
    }
    for count in (30, LESSONS):
        ways[f"{count} gold lines"] = "--train-gold", write(f"gold{count}", gold[:count])
    ways[f"{LESSONS} careless lines"] = (
        "--train-gold",
        write("careless", (careless(line, random) for line in gold[:LESSONS])),
    )
    for title, words in ways.items():
        retrain("realign", *text(folder), *words, "-o", "links")
        yield title, evaluate(list(lines("links"))[LESSONS : len(gold)], gold[LESSONS:]).aer


warm_up()
columns = [dict(unseen_aers(corpora / name)) for name in XLWA if "xlwa" in chosen.parts]
header(f"AER from line {LESSONS + 1} on, supervised by", *XLWA, "mean")
for title in columns[0] if columns else ():
    aers = [column[title] for column in columns]
    row(title, *(f"{aer:.1f}" for aer in (*aers, mean(aers))))

header("5-fold cross-validation", "AER without gold", "AER with gold", "CPU s without gold", "the classifier adds")
for name in (part for part in chosen.parts if part != "xlwa"):
    job = "realign", *text(corpora / name), "--work-dir", name, "-o", "links"
    untaught = retrain(*job)
    teaching = *job, "--train-gold", corpora / name / "gold.txt"
    added = retrain(*teaching).cpu - retrain(*job).cpu
    told = subprocess.run([sys.executable, "-m", "retrain", *map(str, teaching)], capture_output=True, text=True).stderr
    row(
        name,
        *re.search(r"goes from (\S+) to (\S+)", told).groups(),
        f"{untaught.cpu:.0f}",
        f"{added / untaught.cpu:.0%}",
    )
