"""Aligning millions of pairs, with and without a sample; opening a large model; and a table in little memory.

The corpora are kyoto and its changed copies, as plain text. With --pairs, all sizes shrink with kyoto's.
"""

import subprocess
import sys
import time
from functools import cache
from itertools import islice
from pathlib import Path

from copies import write_plain_corpus
from measure import header, lines, options, retrain, row, warm_up, write
from retrain import Corpus, evaluate
from retrain.corpus.sampling import training_sample
from retrain.corpus.settings import LARGEST_TRAINING

chosen = options(
    __doc__, parts=["small", "three", "ten", "table", "jobs"], keep="a folder that keeps the largest model"
)
kyoto = chosen.shared / "corpora" / "kyoto"
SCALE = (chosen.pairs or 60_000) / 60_000
SAMPLE = round(1_000_000 * SCALE)
gold = list(lines(kyoto / "gold.txt"))


@cache
def corpus_of(pairs):
    return write_plain_corpus(chosen.shared, round(pairs * SCALE), pairs)


def align(pairs, corpus, title, *more, unseen=None):
    """AER is on the `unseen` gold lines, by default all."""
    cost = retrain("align", *corpus, *more, "-o", "links.zst")
    links = list(islice(lines("links.zst"), len(gold)))
    assert sum(1 for _ in lines("links.zst")) == round(pairs * SCALE)
    aer = evaluate(*([each[n] for n in unseen or range(len(gold))] for each in (links, gold))).aer
    figures = f"{cost.cpu:.0f}", f"{1000 * cost.cpu / pairs / SCALE:.3f}", f"{cost.gigabytes:.2f}", f"{aer:.1f}"
    row(f"{round(pairs * SCALE):,}", title, *figures)


def first_answer(model, pair, *more):
    start = time.perf_counter()
    command = [sys.executable, "-m", "retrain", "align", "-q", "--load-model", model, "--bitext", pair, *more]
    subprocess.run(command, capture_output=True, check=True)
    return f"{time.perf_counter() - start:.1f}"


@cache
def extracted_rules(*job):
    """Count the rules before those of different pairs are added up."""
    retrain(*job, "--unscored", "-o", "unscored.zst")
    return sum(1 for _ in lines("unscored.zst"))


def hierarchical(pairs, jobs):
    corpus = corpus_of(pairs)
    if not Path(links := f"{pairs}.links").exists():
        retrain("align", *corpus, "-o", links)
    job = "extract", "hiero", "--strings", corpus[1], "--trees", corpus[3], "--links", links
    cost = retrain(*job, "--memory", 100, "--jobs", jobs, "-o", "table.zst")
    sizes = extracted_rules(*job), sum(1 for _ in lines("table.zst"))
    figures = (figure for size in sizes for figure in (f"{size:,}", f"{1e6 * cost.cpu / size:.2f}"))
    row(f"{round(pairs * SCALE):,}", jobs, *figures, f"{cost.gigabytes:.2f}")


warm_up()
if {"small", "three", "ten"} & set(chosen.parts):
    header("pairs", "trained on", "CPU s", "ms per pair", "GB", "AER")
if "small" in chosen.parts:
    align(600_000, corpus_of(600_000), "all")
    align(600_000, corpus_of(600_000), "all, with `--tokenize`", "--tokenize", "--output-tokens", "words")
if "ten" in chosen.parts:
    size = round(LARGEST_TRAINING * SCALE)
    align(10_000_000, corpus_of(10_000_000), f"{size:,}", "--sample", size)
if "three" in chosen.parts:
    corpus, size, model = corpus_of(3_000_000), SAMPLE, Path(chosen.keep or ".", "model.npz")
    sampled = set(training_sample(Corpus(strings=corpus[1], trees=corpus[3]), size, 0)[: len(gold)].tolist())
    unseen = [number for number in range(len(gold)) if number not in sampled]
    align(3_000_000, corpus, "all", "--save-model", model, unseen=unseen)
    align(3_000_000, corpus, f"{size:,}", "--sample", size, unseen=unseen)
    pair = write("pair", [f"{next(lines(corpus[1]))} Unheard-of ||| {next(lines(corpus[3]))}"])
    header("MB of the largest model", "s for one pair in a file", "the same with `--stream`")
    row(f"{model.stat().st_size / 1e6:.0f}", first_answer(model, pair), first_answer(model, pair, "--stream"))
if {"table", "jobs"} & set(chosen.parts):
    header("pairs", "`--jobs`", "rules extracted", "CPU µs each", "distinct rules", "CPU µs each", "GB")
for part, runs in (("table", ((60_000, 2), (600_000, 2))), ("jobs", ((60_000, 1), (60_000, 8)))):
    for run in runs if part in chosen.parts else ():
        hierarchical(*run)
