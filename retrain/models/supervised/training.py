"""Learning from the gold lines of a session's corpus, and correcting all its pairs."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from retrain.base.arrays.ragged import Array, owners
from retrain.base.arrays.sparse_counts import NOTHING, Tally, add_columns, tally
from retrain.base.errors import error_at
from retrain.corpus.detection.formats import announce
from retrain.corpus.gold import check_gold_length, read_gold
from retrain.corpus.inputs import LinkFile
from retrain.corpus.readers.link_lines import POSSIBLE
from retrain.data.cells import leaf_of, word_of
from retrain.data.matrix import Matrices
from retrain.data.preprocessing import Preparation, prepare
from retrain.em.decoder import Aligned
from retrain.engine.session import Session, Task, digest_of
from retrain.models.interface import Trained
from retrain.models.settings import Training
from retrain.models.supervised.boosted_trees import Boosted, fit_boosted, score_cells
from retrain.models.supervised.classifier import (
    Calibration,
    Corrector,
    Lessons,
    correct,
    log_odds,
    probability,
    users_views,
)
from retrain.models.supervised.features import (
    Tables,
    WordCounts,
    count_behaviour,
    describe_cells,
    lay_out_tables,
    width,
)

logger = logging.getLogger(__name__)

_TAUGHT = "taught"
_FOLDS = 5
_CAUTIOUS, _CONFIDENT = Calibration(0.7, 0.15), Calibration(1.0, 0.25)
"""Choosing among more of these by cross-validation did worse: a hundred lines are too few."""
_SURE, _FITTING, _CAREFUL = 0.95, 0.5, 0.8
"""Gold for these sentences has this share of the model's surest links. Careful gold lacks them only by a habit that can
be learned, so it has a larger share of those that the trees keep."""


class _Examples(NamedTuple):
    """By cell of the gold lines."""

    features: Array
    p: Array
    gold: Array
    """1 for a sure link, POSSIBLE, or 0."""
    line: Array


def read_lessons(session: Session, file: LinkFile) -> Matrices:
    """A matrix for every pair, empty where it has no gold. Bad gold is refused before any training."""
    reader = file.open("gold", session.pairs)
    gold = read_gold(reader)
    check_gold_length(gold, session.pairs)
    gold = gold._replace(start=np.pad(gold.start, (0, session.pairs - gold.rows), "edge"))
    usable = np.zeros(session.pairs, bool)
    for shard in (task.shard() for task in session.tasks()):
        own, usable[shard.first : shard.first + shard.pairs] = (
            gold.take(shard.first + np.arange(shard.pairs)),
            shard.usable(),
        )
        pair = owners(own.start)
        outside = (word_of(own.cells) >= shard.words.lengths()[pair]) | (
            leaf_of(own.cells) >= shard.leaves.lengths()[pair]
        )
        for line in pair[outside & shard.usable()[pair]][:1].tolist():
            cause = "a link is past its pair's words; is the file swapped or 1-based? See --gold-order"
            raise error_at(reader.name, shard.first + line + 1, cause)
    gold = gold.where(usable[owners(gold.start)])
    announce([reader], f"{np.count_nonzero(np.diff(gold.start)):,} gold lines to learn from")
    return gold


class _Plan(NamedTuple):
    preparation: Preparation
    aligned: Callable[[Task], Aligned]
    steps: Sequence[str]
    """Those that hold the HMMs' posteriors."""


def _count(plan: _Plan, task: Task) -> WordCounts:
    return count_behaviour(plan.preparation.fold(task.shard()), plan.aligned(task).posteriors)


def _examples(session: Session, plan: _Plan, gold: Matrices, tables: Tables) -> tuple[_Examples, Tally]:
    """Also return the fingerprints of the gold lines."""
    parts, keys = [], []
    for task in session.tasks():
        shard = task.shard()
        rows = np.flatnonzero(np.diff(gold.start[shard.first : shard.first + shard.pairs + 1]))
        if len(rows):
            lines, chosen = shard.first + rows, plan.preparation.fold(shard).take(rows)
            views = [task.load(step, Matrices).take(rows) for step in plan.steps]
            views += users_views(chosen, len(session.inputs.evidence))
            cells, features = describe_cells(chosen, plan.aligned(task).posteriors.take(rows), views, tables)
            own = gold.take(lines)
            parts.append((features, cells.p, own.at_cells_of(cells), lines[owners(cells.start)]))
            keys.append(chosen.fingerprints())
    return _Examples(*map(np.concatenate, zip(*parts, strict=True))), tally(
        np.concatenate(keys), np.ones(sum(map(len, keys)))
    )


def _fit(examples: _Examples, rows: Array) -> Boosted:
    """A possible link is neither right nor wrong to find, so it is no example."""
    rows = rows & (examples.gold != POSSIBLE)
    return fit_boosted(examples.features[rows], examples.gold[rows], log_odds(examples.p[rows]))


def _errors(examples: _Examples, gold: Matrices, p: Array) -> Array:
    """By line: the numerator and the denominator of AER."""
    linked = p >= 0.5
    total = np.bincount(examples.line, linked, gold.rows) + np.bincount(owners(gold.start), gold.p == 1, gold.rows)
    right = np.bincount(examples.line, linked * ((examples.gold > 0) + 1.0 * (examples.gold == 1)), gold.rows)
    return np.array([total - right, total])[:, np.diff(gold.start) > 0]


def _unseen_scores(examples: _Examples) -> Array:
    """Each line is scored by trees that never saw it."""
    fold, scores = np.unique(examples.line, return_inverse=True)[1] % _FOLDS, np.zeros(len(examples.p))
    for number in range(_FOLDS):
        scores[fold == number] = score_cells(_fit(examples, fold != number), examples.features[fold == number])
    return scores


def _calibrate(examples: _Examples, scores: Array, gold: Matrices) -> Calibration | str:
    """A change that could be chance gets less trust, and a clear loss none. Margins are in standard errors."""
    before = _errors(examples, gold, examples.p)
    for calibration, margin in ((_CONFIDENT, 2), (_CAUTIOUS, -1)):
        after = _errors(examples, gold, probability(log_odds(examples.p), scores, calibration))
        shares = [wrong / total.sum() for wrong, total in (before, after)]
        gains = shares[0] - shares[1]
        if is_gain := gains.mean() > margin * gains.std(ddof=1) / np.sqrt(len(gains)):
            break
    aers = (100 * share.sum() for share in shares)
    logger.info("by %d-fold cross-validation, the gold lines' AER goes from %.1f to %.1f", _FOLDS, *aers)
    return calibration if is_gain else "cross-validation shows a loss; add more lines"


def _judge(examples: _Examples, gold: Matrices) -> Calibration | str:
    """How far to trust the trees, or why not at all."""
    if len(np.unique(examples.line)) < 2 * _FOLDS:
        return f"it takes {2 * _FOLDS} lines to tell a gain from chance"
    sure, scores = examples.p > _SURE, _unseen_scores(examples)
    for cells, least in ((sure, _FITTING), (sure & (log_odds(examples.p) + scores > 0), _CAREFUL)):
        if cells.any() and (share := np.mean(examples.gold[cells] > 0)) < least:
            return f"it has only {share:.0%} of the model's surest links; check that it fits these lines"
    return _calibrate(examples, scores, gold)


def _correct(shared: tuple[_Plan, Tables, Corrector, float | None], task: Task) -> Aligned:
    plan, tables, corrector, threshold = shared
    views = [task.load(step, Matrices) for step in plan.steps]
    return correct(plan.preparation.fold(task.shard()), plan.aligned(task), views, tables, corrector, threshold)


def _load(task: Task) -> Aligned:
    return task.load(_TAUGHT, Aligned)


def teach(session: Session, trained: Trained, gold: Matrices, settings: Training) -> Trained:
    """Gold that cannot be trusted leaves the model as it is, with a warning."""
    plan = _Plan(prepare(session.vocabulary, (), "none"), trained.aligned, trained.views)
    counts = session.reduce(f"{_TAUGHT} counts", _count, plan, add_columns, WordCounts)
    counts = counts._replace(bigrams=Tally(*(column[counts.bigrams.counts > 1] for column in counts.bigrams)))
    tables = lay_out_tables(counts, session.vocabulary.symbols)
    examples, lines = _examples(session, plan, gold, tables) if len(gold.cells) else (None, NOTHING)
    calibration = _judge(examples, gold) if examples else "all its pairs were set aside"
    if not examples or isinstance(calibration, str):
        logger.warning("nothing is learned from the gold: %s", calibration)
        return trained
    calibration = calibration._replace(views=examples.features.shape[1] - width(0), files=len(session.inputs.evidence))
    corrector = Corrector(Lessons(counts, _fit(examples, np.ones(len(examples.p), bool)), lines), calibration)
    session.keep(_TAUGHT, _correct, (plan, tables, corrector, settings.threshold))
    return trained._replace(model=cache(lambda: replace(trained.model(), corrector=corrector)), aligned=_load)


def follow_gold(session: Session, gold: Matrices | None, settings: Training) -> None:
    """Tables are cut from the corrected links, so their steps depend on the gold too."""
    recipe = {"gold": digest_of(gold), "threshold": settings.threshold} if gold else {}
    session.follow("what the gold teaches", recipe, (_TAUGHT, "lexicon", "rules"))
