"""`retrain run` on 6K, 60K and 600K pairs like kyoto's.

The largest corpus is kyoto and nine changed copies. In each copy, 30% of the words outside the 1,000 most
frequent get a new spelling, so the vocabulary grows. Each pair also loses one leaf and one word and has two
neighbouring words exchanged, so the grammar grows.
"""

import re
import shutil
import threading
from collections import Counter
from contextlib import suppress
from itertools import islice
from pathlib import Path
from random import Random

import numpy as np

from measure import header, leaves, lines, options, retrain, row, warm_up, write

chosen = options(__doc__)
folder = chosen.shared / "corpora" / "kyoto"
trees, strings = (list(lines(folder / f"{side}.txt.gz")) for side in ("trees", "strings"))
frequency = Counter(word for line in (*map(leaves, trees), *strings) for word in line.split(" "))
rare = [word for word, _ in frequency.most_common()[1000:]]


def changed_copy(number):
    random = Random(number)
    renamed = {word: f"{word[0]}{number}{word[1:]}" for word in rare if random.random() < 0.3}
    for tree, string in zip(trees, strings, strict=True):
        if spare := [*re.finditer(r"(?<=\)) \([^ ()]+ [^ ()]+\)", tree)]:
            gone = random.choice(spare)
            tree = tree[: gone.start()] + tree[gone.end() :]
        words = [renamed.get(word, word) for word in string.split(" ")]
        if len(words) > 3:
            del words[random.randrange(len(words))]
            at = random.randrange(len(words) - 1)
            words[at : at + 2] = words[at + 1], words[at]
        yield re.sub(r"(?<= )[^ ()]+(?=\))", lambda leaf: renamed.get(leaf[0], leaf[0]), tree), " ".join(words)


def pairs():
    yield from zip(trees, strings, strict=True)
    for number in range(1, 10):
        yield from changed_copy(number)


def watch_disk(used, done):
    while not done.wait(0.5):
        with suppress(FileNotFoundError):
            used.append(sum(path.stat().st_size for path in Path("out/retrain-work").rglob("*")))


warm_up()
header(
    "pairs",
    "words",
    "model's rules",
    "table's rules",
    "CPU ms per pair",
    "wall s",
    "memory GB",
    "work folder, kB per pair",
)
for size in (len(trees) // 10, len(trees), 10 * len(trees)):
    for side, name in enumerate(("trees", "strings")):
        write(name, (pair[side] for pair in islice(pairs(), size)))
    used, done = [0], threading.Event()
    threading.Thread(target=watch_disk, args=(used, done), daemon=True).start()
    cost = retrain("run", "--trees", "trees", "--strings", "strings", "--preset", "moses", "--out", "out")
    done.set()
    words = {word for line in lines("strings") for word in line.split(" ")}
    words.update(word for tree in lines("trees") for word in leaves(tree).split(" "))
    with np.load("out/model.npz") as model:
        counts = len(words), len(model["grammar.rules.keys"]), sum(1 for _ in lines("out/table.gz"))
    figures = 1000 * cost.cpu / size, cost.wall, cost.gigabytes, max(used) / size / 1000
    row(*(f"{count:,}" for count in (size, *counts)), *"{:.1f} {:.0f} {:.2f} {:.1f}".format(*figures).split())
    shutil.rmtree(Path("out"))
