"""Scoring links against gold links: precision, recall, AER (Och & Ney 2003) and node F1."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from retrain.base.arrays.ragged import Array, owners
from retrain.base.display import table_lines, visible
from retrain.core.trees import phrases
from retrain.data.aer import error_terms, link_counts
from retrain.data.cells import Link
from retrain.data.matrix import Matrices

Span = tuple[int, int]
MEASURES = ("precision", "recall", "f1", "aer", "node_f1")


@dataclass(frozen=True)
class Scores:
    """In percent, from link counts that are pooled over the sentences."""

    precision: float
    """The fraction of the links that are sure or possible in the gold."""
    recall: float
    """The fraction of the sure gold links that were found."""
    f1: float
    """The harmonic mean of those two."""
    aer: float
    """The alignment error rate. Lower is better."""
    node_f1: float | None
    """F1 of the frontier nodes and their source spans, against those under the sure links. It needs trees."""


def constituents(tree: Array) -> set[Span]:
    return {(first, end) for _, first, end, _ in phrases(tree.tolist())}


def _cuts(spans: Iterable[Span], links: Collection[Link]) -> set[tuple[Span, Span]]:
    found = set()
    for first, last in spans:
        words = [i for i, j in links if first <= j < last]
        if words and sum(min(words) <= i <= max(words) for i, _ in links) == len(words):
            found.add(((first, last), (min(words), max(words))))
    return found


def sentence_counts(gold: Matrices, guess: Matrices, spans: Sequence[set[Span]] | None) -> Array:
    """Return a row for each sentence: its `link_counts`, the frontier nodes of both alignments, and the shared ones."""
    guess = guess.take(np.arange(gold.rows))
    nodes = np.zeros((gold.rows, 2))
    for sentence, own_spans in enumerate(spans[: gold.rows] if spans else ()):
        sure = {link for link, value in gold.at(sentence).items() if value == 1}
        ours = _cuts(own_spans, guess.at(sentence))
        theirs = _cuts(own_spans, sure)
        nodes[sentence] = len(ours) + len(theirs), len(ours & theirs)
    return np.column_stack([link_counts(gold, owners(guess.start), gold.at_cells_of(guess)), nodes])


def _measures(totals: Array) -> Array:
    links, sure, in_sure, in_possible, cuts, shared = totals.T
    precision = in_possible / np.maximum(links, 1)
    recall = in_sure / np.maximum(sure, 1)
    f1 = 2 * precision * recall / np.maximum(precision + recall, 1e-300)
    wrong, total = error_terms(totals)
    aer = wrong / np.maximum(total, 1)
    return 100 * np.array([precision, recall, f1, aer, 2 * shared / np.maximum(cuts, 1)])


def scores_of(counts: Array, with_nodes: bool) -> Scores:
    precision, recall, f1, aer, node_f1 = _measures(counts.sum(0)).tolist()
    return Scores(precision, recall, f1, aer, node_f1 if with_nodes else None)


def paired_bootstrap(first: Array, second: Array, samples: int, seed: int) -> dict[str, dict[str, float]]:
    """For each measure: the second system's lead, its 95% interval over resampled sentences, and a p value.

    The p value is two-sided: how often a resampled lead lies as far from the real one as that does from 0.
    """
    random = np.random.default_rng(seed)
    draws = (np.bincount(random.integers(len(first), size=len(first)), minlength=len(first)) for _ in range(samples))
    leads = np.array([_measures(draw @ second) - _measures(draw @ first) for draw in draws])
    lead = _measures(second.sum(0)) - _measures(first.sum(0))
    p = (np.sum(np.abs(leads - lead) >= np.abs(lead), 0) + 1) / (samples + 1)
    columns = zip(MEASURES, lead.tolist(), *np.percentile(leads, [2.5, 97.5], axis=0).tolist(), p.tolist(), strict=True)
    return {name: dict(zip(("difference", "low", "high", "p"), rest, strict=True)) for name, *rest in columns}


def evaluation_lines(result: dict[str, Any]) -> Iterator[str]:
    measures = [name for name in MEASURES if name in result["systems"][0]]
    rows = [[system["file"], *(f"{system[name]:.2f}" for name in measures)] for system in result["systems"]]
    yield from table_lines([f"{result['sentences']} sentences", *measures], rows)
    for test in result["paired_bootstrap"]:
        yield ""
        method = f"paired bootstrap, {test['samples']} samples, seed {test['seed']}"
        yield visible(f"{test['file']} against {test['against']}: {method}")
        cells = ("{difference:+.2f}", "{low:+.2f} to {high:+.2f}", "{p:.4f}")
        rows = [[name, *(cell.format(**test[name]) for cell in cells)] for name in measures]
        yield from table_lines(["", "difference", "95% interval", "p"], rows)
