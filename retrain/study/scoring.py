"""Scoring link files against a gold file."""

import logging
from collections.abc import Sequence
from dataclasses import asdict
from itertools import islice
from typing import Any

import numpy as np

from retrain.base.errors import RetrainError, error_at
from retrain.base.ragged import Array, owners
from retrain.corpus.brackets import BracketScanner
from retrain.corpus.cells import leaf_of
from retrain.corpus.inputs import LinkFile
from retrain.corpus.linkfiles import LinkReader
from retrain.corpus.matrix import Matrices
from retrain.corpus.text import Source, name_of, read_lines
from retrain.corpus.treefiles import tree_sentences
from retrain.corpus.vocabulary import Vocabulary
from retrain.study import evaluate
from retrain.study.evaluate import Span

logger = logging.getLogger(__name__)


def read_spans(trees: Source, sentences: int, encoding: str) -> tuple[list[set[Span]], Array]:
    """The constituents and the number of leaves of the first trees. A failed parse has neither."""
    name = name_of(trees)
    texts = [sentence.texts[0] for sentence in islice(tree_sentences(read_lines(trees, encoding), name), sentences)]
    if len(texts) < sentences:
        raise RetrainError(f"{name} is short: it has {len(texts)} trees but the gold has {sentences} lines")
    scanned = BracketScanner(Vocabulary()).scan(texts)
    if failed := np.count_nonzero(scanned.fault):
        logger.warning("%s: node F1 leaves out %d sentences without a sound tree", name, failed)
    return [evaluate.constituents(scanned.trees.at(n)) for n in range(sentences)], scanned.leaves().lengths()


def _check_range(name: str, links: Matrices, leaves: Array) -> None:
    sentence = owners(links.start)
    outside = sentence[(leaf_of(links.cells) >= leaves[sentence]) & (leaves[sentence] > 0)]
    if len(outside):
        cause = f"a link is past the tree's {leaves[outside[0]]} leaves"
        raise error_at(name, outside[0] + 1, f"{cause}; is the file swapped or 1-based? See --help for the options")


def evaluate_files(
    gold: LinkFile, files: Sequence[LinkReader], trees: Source | None, samples: int, seed: int
) -> dict[str, Any]:
    """Score each file, and test each later one against the first."""
    links = evaluate.read_gold(gold)
    spans, leaves = read_spans(trees, links.rows, gold.encoding) if trees else (None, np.zeros(links.rows, np.int64))
    _check_range(name_of(gold.source), links, leaves)
    counts = []
    for file in files:
        guess = evaluate.read_guess(file, links.rows)
        _check_range(file.name, guess, leaves)
        if evaluate.looks_swapped(links, guess):
            logger.warning("%s agrees better with the gold when swapped; see --link-order and --gold-order", file.name)
        counts.append(evaluate.sentence_counts(links, guess, spans))
    names, measures = [file.name for file in files], evaluate.MEASURES[: 4 + bool(trees)]
    scores = [asdict(evaluate.scores_of(each, bool(trees))) for each in counts]
    tests = [evaluate.paired_bootstrap(counts[0], each, samples, seed) for each in counts[1:]]
    return {
        "gold": name_of(gold.source),
        "sentences": links.rows,
        "systems": [
            {"file": name} | {key: each[key] for key in measures} for name, each in zip(names, scores, strict=True)
        ],
        "paired_bootstrap": [
            {"file": name, "against": names[0], "samples": samples, "seed": seed} | {key: test[key] for key in measures}
            for name, test in zip(names[1:], tests, strict=True)
        ],
    }
