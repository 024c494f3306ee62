"""Learning from the gold lines of a session's corpus, and correcting all its pairs."""

import logging
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from retrain.base.arrays.ragged import Array, owners, starts
from retrain.base.arrays.sparse_counts import SparseCounts, add_columns, sum_by_key
from retrain.base.errors import RetrainError, error_at
from retrain.base.files.lines import name_of
from retrain.core.alignments import Aligned
from retrain.corpus.formats.link_lines import POSSIBLE
from retrain.corpus.gold import read_gold
from retrain.corpus.inputs import LinkFile
from retrain.corpus.opening import announce
from retrain.data.aer import error_terms, link_counts
from retrain.data.cells import source_of, target_of
from retrain.data.matrix import Matrices, stack
from retrain.data.preprocessing import Preprocessing
from retrain.engine.session import Session, Task, digest_of
from retrain.models.components.mix import KeptMix
from retrain.models.interface import Trained
from retrain.models.kinds import BOOTSTRAP
from retrain.models.parameters import ClassifierParameters
from retrain.models.settings import Training
from retrain.models.supervised.boosted_trees import Boosted, fit_boosted, load_lightgbm, score_cells
from retrain.models.supervised.classifier import (
    Calibration,
    FittedClassifier,
    LinkClassifier,
    classify_links,
    log_odds,
    probability,
)
from retrain.models.supervised.features import (
    Tables,
    WordCounts,
    build_tables,
    count_behaviour,
    describe_cells,
)

logger = logging.getLogger(__name__)

_CLASSIFIED = "taught"
_FOLDS = 5
FEWEST_LINES = 2 * _FOLDS
_CAUTIOUS, _CONFIDENT = Calibration(0.7, 0.15), Calibration(1.0, 0.25)
"""Choosing among more of these by cross-validation did worse: a hundred lines are too few."""
_SURE, _FITTING, _CAREFUL = 0.95, 0.5, 0.8
"""Gold for these sentences has this share of the model's surest links. Careful gold lacks them only by a convention
that can be learned, so it has a larger share of those that the trees keep. That second test yields to a clear gain in
cross-validation, since it may be the model that is wrong.
"""


class _Examples(NamedTuple):
    """By cell of the gold lines."""

    features: Array
    p: Array
    gold: Array
    """1 for a sure link, POSSIBLE, or 0."""
    line: Array


def read_training_gold(session: Session, file: LinkFile) -> Matrices:
    """A matrix for every pair, empty where it has no gold. Bad gold is refused before any training."""
    load_lightgbm("--train-gold")
    reader = file.open("gold", session.pairs)
    gold = read_gold(reader).for_corpus(session.ids, session.pairs)
    gold = gold._replace(start=np.pad(gold.start, (0, session.pairs - gold.rows), "edge"))
    usable = np.zeros(session.pairs, bool)
    for shard in (task.shard() for task in session.tasks()):
        own = gold.take(shard.first + np.arange(shard.pairs))
        usable[shard.first : shard.first + shard.pairs] = shard.usable()
        pair = owners(own.start)
        outside = (source_of(own.cells) >= shard.source.lengths()[pair]) | (
            target_of(own.cells) >= shard.target.lengths()[pair]
        )
        for line in pair[outside & shard.usable()[pair]][:1].tolist():
            cause = "a link is past its pair's words; is the file swapped or 1-based? See --gold-order"
            raise error_at(reader.name, shard.first + line + 1, cause)
    gold = gold.where(usable[owners(gold.start)])
    announce([reader], f"{np.count_nonzero(np.diff(gold.start)):,} gold lines to learn from")
    return gold


def gold_of_sentences(whole: Session, session: Session, gold: Matrices) -> Matrices:
    """Return the gold of the `whole` pairs as that of the session's, and refuse too little."""
    if session is not whole:
        beads = [task.beads() for task in session.tasks()]
        first = starts([len(each.start) - 1 for each in beads])
        gold = stack([each.split(gold.take(np.arange(*first[n : n + 2]))) for n, each in enumerate(beads)])
    assert session.inputs.lessons is not None
    name = name_of(session.inputs.lessons.source)
    if (lines := np.count_nonzero(np.diff(gold.start))) < FEWEST_LINES:
        cause = f"it has gold for {lines} usable pairs, and it takes {FEWEST_LINES} to tell a gain from chance"
        raise RetrainError(f"{name}: {cause}; add more, or leave out --train-gold")
    return gold


class _Plan(NamedTuple):
    preprocessing: Preprocessing
    aligned: Callable[[Task], Aligned]
    mix: KeptMix
    columns: tuple[str, ...]


def _count(plan: _Plan, task: Task) -> WordCounts:
    return count_behaviour(plan.preprocessing.fold(task.shard()), plan.aligned(task).posteriors)


def _examples(session: Session, plan: _Plan, gold: Matrices, tables: Tables) -> tuple[_Examples, SparseCounts]:
    """Also return the fingerprints of the gold lines."""
    parts = []
    keys = []
    for task in session.tasks():
        shard = task.shard()
        rows = np.flatnonzero(np.diff(gold.start[shard.first : shard.first + shard.pairs + 1]))
        if len(rows):
            lines = shard.first + rows
            chosen = plan.preprocessing.fold(shard).take(rows)
            columns = [each.take(rows) for each in plan.mix.columns(task, plan.columns).values()]
            cells, features = describe_cells(chosen, plan.aligned(task).posteriors.take(rows), columns, tables)
            own = gold.take(lines)
            parts.append((features, cells.p, own.at_cells_of(cells), lines[owners(cells.start)]))
            whole = plan.preprocessing.fold(task.with_beads(False).shard())
            keys.append(whole.fingerprints()[np.unique(owners(task.beads().start)[rows])])
    return _Examples(*map(np.concatenate, zip(*parts, strict=True))), sum_by_key(
        np.concatenate(keys), np.ones(sum(map(len, keys)))
    )


def _fit(examples: _Examples, rows: Array, parameters: ClassifierParameters) -> Boosted:
    """A possible link is neither right nor wrong to find, so it is no example."""
    rows = rows & (examples.gold != POSSIBLE)
    return fit_boosted(examples.features[rows], examples.gold[rows], log_odds(examples.p[rows]), parameters)


def _errors(examples: _Examples, gold: Matrices, p: Array) -> tuple[Array, Array]:
    """Return the numerator and the denominator of AER for each gold line, if the cells have these posteriors."""
    linked = p >= 0.5
    counts = link_counts(gold, examples.line[linked], examples.gold[linked])
    return error_terms(counts[np.diff(gold.start) > 0])


def _unseen_scores(examples: _Examples, parameters: ClassifierParameters) -> Array:
    """Each line is scored by trees that never saw it."""
    fold = np.unique(examples.line, return_inverse=True)[1] % _FOLDS
    scores = np.zeros(len(examples.p))
    for number in range(_FOLDS):
        scores[fold == number] = score_cells(
            _fit(examples, fold != number, parameters), examples.features[fold == number]
        )
    return scores


def _calibrate(examples: _Examples, scores: Array, gold: Matrices) -> Calibration | None:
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
    return calibration if is_gain else None


def _judge(examples: _Examples, gold: Matrices, parameters: ClassifierParameters, name: str) -> Calibration | str:
    """Return how far to trust the trees, or why not at all. Gold for other sentences is refused."""
    misfit = "it has only {:.0%} of the model's surest links"
    sure = examples.p > _SURE
    if sure.any() and (share := np.mean(examples.gold[sure] > 0)) < _FITTING:
        remedy = "check that it fits these lines and --gold-order, or leave out --train-gold"
        raise RetrainError(f"{name}: this is no gold for these pairs: {misfit.format(share)}; {remedy}")
    if len(np.unique(examples.line)) < FEWEST_LINES:
        return "too many of its pairs were set aside"
    scores = _unseen_scores(examples, parameters)
    calibration = _calibrate(examples, scores, gold)
    kept = sure & (log_odds(examples.p) + scores > 0)
    if calibration != _CONFIDENT and kept.any() and (share := np.mean(examples.gold[kept] > 0)) < _CAREFUL:
        return f"{misfit.format(share)}; check that it is complete"
    return calibration or "cross-validation shows a loss; add more lines"


def _classify(shared: tuple[_Plan, Tables, LinkClassifier, float | None], task: Task) -> Aligned:
    plan, tables, classifier, threshold = shared
    columns = plan.mix.columns(task, plan.columns)
    return classify_links(
        plan.preprocessing.fold(task.shard()), plan.aligned(task), columns, tables, classifier, threshold
    )


def _load(task: Task) -> Aligned:
    return task.load(_CLASSIFIED, Aligned)


def train_classifier(session: Session, trained: Trained, mix: KeptMix, gold: Matrices) -> Trained:
    """Gold that would make the links worse leaves the model as it is, with a warning."""
    settings = trained.mixed.settings
    # Without an encoder, the posteriors of `align` are its first column, which would be the same feature twice.
    columns = tuple(mix.mixer.weights)[settings.model == BOOTSTRAP and not trained.mixed.mix.encoder :]
    plan = _Plan(session.preprocessing(), trained.aligned, mix, columns)
    counts = session.reduce(
        f"{_CLASSIFIED} counts", _count, plan, add_columns, WordCounts, title="word statistics for the classifier"
    )
    counts = counts._replace(bigrams=SparseCounts(*(column[counts.bigrams.counts > 1] for column in counts.bigrams)))
    tables = build_tables(counts, session.vocabulary.symbols)
    examples, lines = _examples(session, plan, gold, tables)
    assert session.inputs.lessons is not None
    calibration = _judge(examples, gold, settings.parameters.classifier, name_of(session.inputs.lessons.source))
    if isinstance(calibration, str):
        logger.warning(
            "the links are better without the classifier, so nothing is learned from the gold: %s", calibration
        )
        return trained
    calibration = calibration._replace(columns=columns, files=len(session.inputs.evidence))
    classifier = LinkClassifier(
        FittedClassifier(counts, _fit(examples, np.ones(len(examples.p), bool), settings.parameters.classifier), lines),
        calibration,
    )
    session.keep(_CLASSIFIED, _classify, (plan, tables, classifier, settings.threshold), title="classifying links")
    return trained._replace(model=cache(lambda: replace(trained.model(), classifier=classifier)), aligned=_load)


def follow_gold(session: Session, gold: Matrices | None, settings: Training) -> None:
    """Tables are cut from the corrected links, so their steps depend on the gold too."""
    recipe = {"gold": digest_of(gold), "threshold": settings.threshold, "features": 2} if gold else {}
    session.follow("what the gold teaches", recipe, title="the link classifier")
