"""`retrain run` on a tenth of kyoto, on kyoto, and on kyoto with nine changed copies."""

import shutil
import threading
from contextlib import suppress
from pathlib import Path

import numpy as np

from copies import write_corpus
from measure import header, lines, options, retrain, row, warm_up

chosen = options(__doc__, parts=["0.1", "1", "10"])


def watch_disk(used, done):
    while not done.wait(0.5):
        with suppress(FileNotFoundError):
            used.append(sum(path.stat().st_size for path in Path("out/retrain-work").rglob("*")))


warm_up()
header("pairs", "model's rules", "table's rules", "CPU ms per pair", "memory GB", "work folder, kB per pair")
for times in map(float, chosen.parts):
    corpus, used, done = write_corpus(chosen.shared, times), [0], threading.Event()
    threading.Thread(target=watch_disk, args=(used, done), daemon=True).start()
    cost = retrain("run", *corpus, "--preset", "moses", "--out", "out")
    done.set()
    with np.load("out/model.npz") as model:
        size = sum(1 for _ in lines(corpus[3]))
        counts = size, len(model["grammar.rules.keys"]), sum(1 for _ in lines("out/table.gz"))
    figures = f"{1000 * cost.cpu / size:.1f}", f"{cost.gigabytes:.2f}", f"{max(used) / size / 1000:.1f}"
    row(*(f"{count:,}" for count in counts), *figures)
    shutil.rmtree(Path("out"))
