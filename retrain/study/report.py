"""The HTML report of a re-alignment: one file that needs no network."""

from collections.abc import Iterable, Mapping, Sequence
from heapq import nsmallest
from importlib.resources import files
from itertools import chain, islice, pairwise
from typing import Any, TypeAlias

import numpy as np
from jinja2 import Environment, StrictUndefined
from markupsafe import Markup

from retrain.base.arrays.packed_keys import first_of, second_of
from retrain.base.arrays.ragged import Array, owners
from retrain.base.arrays.sparse_counts import NO_COUNTS, SparseCounts, add_columns
from retrain.base.display import visible
from retrain.base.files.lines import name_of
from retrain.base.files.output import PathLike, write_lines
from retrain.base.version import __version__
from retrain.core.alignments import ALIGNED, Aligned
from retrain.corpus.gold import has_gold
from retrain.corpus.problems import ProblemLog
from retrain.corpus.purpose import INSIDE
from retrain.data.cells import SOURCE, TARGET
from retrain.data.matrix import Matrices
from retrain.data.shard import Shard
from retrain.data.vocabulary import spelled
from retrain.data.word_pairs import count_links
from retrain.engine.processes import ProcessPool
from retrain.engine.session import Session
from retrain.models.interface import AlignmentModel, Trained
from retrain.models.syntax import SyntaxModel
from retrain.pipeline.stages import AlignedBatch, Mismatch, Sink, session_shards
from retrain.study import pictures
from retrain.study.evaluate import constituents, scores_of, sentence_counts
from retrain.study.results import AlignedPair, aligned_pairs
from retrain.study.rules import LARGE_SIZE, history_columns, moved_rules, ranking, rule_table
from retrain.study.shapes import PENS
from retrain.study.tree_changes import TreeChanges, tree_changes

_PAIRS, _WORD_PAIRS, _RULES, _PROBLEMS, _MOVED = 12, 15, 700, 200, 6
_WORST, _DRAWABLE = 20, 24
"""Longer pairs are drawn only if there are too few of these: they do not fit a page."""
_LONGEST_TEXT = 300
_MEANINGS = {
    "size": "How many nodes of the tree the rule expands.",
    "probability": "The probability of the rule, given the label of its root.",
    "weight": "That, times the factor for the rule's size if the model has one.",
    "rank": "The rank of the probability among all rules.",
    "expected": "How often the trained model expects the rule to be used.",
    "bootstrap": "How often the links from before re-alignment use it.",
    "forests": "For how many pairs it is among the possible rules.",
    "viterbi": "How often the best derivation of a pair uses it.",
    "change": "The uses after re-alignment less those before: viterbi minus bootstrap.",
}
_Scored: TypeAlias = tuple[float, int, str, str]
"""A pair's score, its line and its sides."""


class Changes:
    """Gathers, shard by shard, what re-alignment changed."""

    def __init__(self, symbols: Sequence[str], folded: Array, gold: Matrices | None, trained_on: Array) -> None:
        """`trained_on` has the fingerprints of the pairs that the model learned from, which are not scored."""
        self._symbols = symbols
        self._folded = folded
        self._gold = gold
        self._trained_on = trained_on
        self.pairs = self.changed = self.kept = 0
        self.most_changed: list[tuple[bool, int, int, AlignedPair]] = []
        self.gold_counts: list[list[Array]] = []

    def add(self, shard: Shard, aligned: Aligned, written: Aligned) -> tuple[SparseCounts, SparseCounts]:
        """Return the word pairs of the links that were removed and added. Gold counts what is `written`."""
        before, after = (links.where(aligned.status[owners(links.start)] == ALIGNED) for links in aligned[:2])
        removed = before.where(~np.isin(before.keys(), after.keys()))
        added = after.where(~np.isin(after.keys(), before.keys()))
        changes = np.diff(removed.start) + np.diff(added.start)
        self.pairs = self.pairs + shard.pairs
        self.changed = self.changed + int(np.count_nonzero(changes))
        self.kept += len(before.cells) - len(removed.cells)
        too_long = np.maximum(shard.source.lengths(), shard.target.lengths()) > _DRAWABLE
        order = np.lexsort((-changes, too_long))
        chosen = order[changes[order] > 0][:_PAIRS]
        for pair, shown in zip(chosen.tolist(), aligned_pairs(shard, self._symbols, aligned, only=chosen), strict=True):
            self.most_changed.append((bool(too_long[pair]), -int(changes[pair]), shard.first + pair + 1, shown))
        self.most_changed = sorted(self.most_changed)[:_PAIRS]
        sides = shard.source.mapped(self._folded), shard.target.mapped(self._folded)
        if self._gold and shard.first < self._gold.rows:
            rows = np.arange(min(shard.pairs, self._gold.rows - shard.first))
            spans = [
                constituents(shard.parses.trees.at(first)) if first < end else set()
                for first, end in pairwise(shard.parses.start[: len(rows) + 1])
            ]
            is_new = ~np.isin(
                shard._replace(source=sides[SOURCE], target=sides[TARGET]).fingerprints()[rows], self._trained_on
            )
            is_new &= has_gold(self._gold)[shard.first + rows]
            counts = [
                sentence_counts(self._gold.take(shard.first + rows), links, spans)[is_new] for links in written[:2]
            ]
            if is_new.any():
                self.gold_counts.append(counts)
        return count_links(*sides, removed), count_links(*sides, added)


def _top_word_pairs(counted: SparseCounts, symbols: Sequence[str]) -> list[tuple[str, str, int]]:
    top = np.argsort(-counted.counts, kind="stable")[:_WORD_PAIRS]
    return [
        (symbols[first_of(key)], symbols[second_of(key)], int(count))
        for key, count in zip(counted.keys[top].tolist(), counted.counts[top], strict=True)
    ]


def _size_rows(model: SyntaxModel) -> list[tuple[str, float, float]]:
    sizes = np.minimum(model.grammar.rules.sizes(), LARGE_SIZE)
    counts = [
        np.bincount(sizes, used, LARGE_SIZE + 1)[1:].tolist()
        for used in (model.grammar.bootstrap_counts, model.grammar.usage.viterbi)
    ]
    return list(zip([*map(str, range(1, LARGE_SIZE)), f"{LARGE_SIZE}+"], *counts, strict=True))


def _grammar(model: SyntaxModel) -> dict[str, Any]:
    table = rule_table(model)
    rows = np.concatenate([ranking(table, order, _RULES) for order in ("viterbi", "gainers", "losers")])
    table = table.take(rows[np.sort(np.unique(rows, return_index=True)[1])])
    history = history_columns(model)

    def plot(values: Array, title: str, **more: int) -> Markup:
        return Markup(pictures.draw_trace(values.tolist(), int(history["iteration"][0]), title, **more).svg())

    moved = islice(moved_rules(model).items(), _MOVED if model.updates else 0)
    return {
        "likelihood_name": model.likelihood_name,
        "log_likelihoods": model.log_likelihoods,
        "trace": plot(history["log_likelihood"], "Log likelihood by iteration"),
        "size_trace": model.history and plot(history["mean_size"], "Mean rule size by iteration", digits=3),
        "moved": [(rule, plot(counts, "Expected count by iteration", height=130)) for rule, counts in moved],
        "sizes": _size_rows(model),
        "rule_count": len(model.grammar.rules.keys),
        "columns": list(table.columns),
        "meanings": _MEANINGS,
        "rules": list(table.rows()),
    }


class _WorstPairs(Sink[list[_Scored]]):
    needs_scores = True

    def render(self, batch: AlignedBatch, processes: ProcessPool) -> tuple[list[_Scored], list[Mismatch]]:
        shard, symbols, scores = batch.shard, batch.symbols, np.array(batch.pair_scores())
        order = np.argsort(scores, kind="stable")
        worst = order[shard.usable()[order]][:_WORST]
        sides = (map(" ".join, spelled(side.take(worst), symbols)) for side in (shard.source, shard.target))
        return list(zip(scores[worst].tolist(), (shard.first + worst + 1).tolist(), *sides, strict=True)), []


def _pictures(number: int, pair: AlignedPair) -> dict[str, Any]:
    return {
        "number": number,
        "removed": [(pair.source[i], pair.target[j]) for i, j in pair.bootstrap if (i, j) not in pair.links],
        "added": [(pair.source[i], pair.target[j]) for i, j in pair.links if (i, j) not in pair.bootstrap],
        "links": Markup(pair._repr_svg_()),
        "matrix": Markup(pictures.draw_matrix(pair.target, pair.source, pair.posteriors, pair.bootstrap).svg()),
    }


def _shown(value: Any) -> Any:
    if isinstance(value, str) and not isinstance(value, Markup):
        return visible(value if len(value) <= _LONGEST_TEXT else value[:_LONGEST_TEXT] + "…")
    return value


def _render(
    model: AlignmentModel,
    changes: Changes,
    word_pairs: Iterable[tuple[SparseCounts, SparseCounts]],
    symbols: Sequence[str],
    problems: ProblemLog,
    files_used: Mapping[str, str],
    worst: Sequence[_Scored],
    restructured: TreeChanges | None,
) -> str:
    """`word_pairs` yields `changes.add` for every shard."""
    removed, added = add_columns(word_pairs)
    scores = [scores_of(np.concatenate(counts), True) for counts in zip(*changes.gold_counts, strict=True)]
    settings: dict[str, Any] = model.settings.to_json() | {"threshold": model.threshold} | model.mix.describe()
    if names := settings.pop("encoder", ()):
        settings |= {} if model.mix.encoder else {"encoder": f"{' and '.join(names)}, with no weight"}
    for table, values in settings.pop("parameters", {}).items():
        settings |= {f"{table}.{name}": value for name, value in values.items()}
    settings |= {"iterations": model.updates} if isinstance(model, SyntaxModel) else {}
    environment = Environment(
        autoescape=True, undefined=StrictUndefined, finalize=_shown, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["number"] = lambda value: f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.3g}"
    return environment.from_string(files(__package__).joinpath("report.html").read_text("utf-8")).render(
        version=__version__,
        settings={**files_used, **{name: value for name, value in settings.items() if value is not None}},
        changes=changes,
        word_pairs={"removed": _top_word_pairs(removed, symbols), "added": _top_word_pairs(added, symbols)},
        totals={"removed": removed.counts.sum(), "added": added.counts.sum()},
        **(_grammar(model) if isinstance(model, SyntaxModel) else {"rules": None}),
        worst=worst,
        restructured=restructured,
        scores=dict(zip(("before", "after"), scores, strict=False)),
        strokes={name: Markup(PENS[name].svg()) for name in ("kept", "removed", "added")},
        pairs=[_pictures(number, pair) for _, _, number, pair in changes.most_changed],
        set_aside=problems.count_set_aside(),
        problem_kinds=problems.kinds(),
        problem_count=len(problems),
        problems=list(islice(problems, _PROBLEMS)),
    )


def write_report(session: Session, result: Trained, gold: Matrices | None, path: PathLike) -> None:
    model = result.model()
    inputs = session.inputs
    symbols = session.vocabulary.symbols
    changes = Changes(
        symbols,
        session.preprocessing().folded,
        gold,
        model.classifier.fitted.lines.keys if model.classifier else NO_COUNTS.keys,
    )
    written = session_shards(session, result, Sink[AlignedBatch]()) if gold and INSIDE in session.cuts else None
    word_pairs = (
        changes.add(task.shard(), aligned := result.aligned(task), next(written).aligned if written else aligned)
        for task in session.tasks()
    )
    by_role: dict[str, list[Any]] = {
        "trees" if session.has_trees else "target": [*inputs.trees, *inputs.kbest],
        "strings" if session.has_trees else "source": [inputs.strings or inputs.bitext],
        "links": inputs.evidence,
    }
    names = {role: ", ".join(name_of(given) for given in each if given) for role, each in by_role.items() if each}
    worst = (
        nsmallest(_WORST, chain.from_iterable(session_shards(session, result, _WorstPairs()))) if model.mix.hmm else []
    )
    restructured = tree_changes(session, model.restructurer) if model.restructurer and session.has_trees else None
    write_lines(path, [_render(model, changes, word_pairs, symbols, session.problems, names, worst, restructured)])
