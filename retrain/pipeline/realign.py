"""The main job: from a session's corpus to each shard's new links, by training a model or applying one."""

import hashlib
import json
import logging
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass
from functools import cache
from typing import Any

import numpy as np

from retrain.base import limits
from retrain.base.errors import RetrainError
from retrain.base.files import PathLike, output
from retrain.base.ragged import Array
from retrain.corpus import problems
from retrain.corpus.matrix import Matrices, format_matrices
from retrain.corpus.preparation import prepare
from retrain.em import decoding
from retrain.em.applying import Applier
from retrain.em.decoding import Aligned, Decoded, Usage, add_usage, decode
from retrain.em.model import Grammar, TrainedModel, model_contents
from retrain.em.settings import Settings
from retrain.em.weights import Normalisation
from retrain.engine.session import Session, Task
from retrain.pipeline.bootstrap import SURFACE, BootstrapTrainer
from retrain.pipeline.guided import train_guided_model, used_rules
from retrain.pipeline.paper import DECODED, train_paper_model

logger = logging.getLogger(__name__)

_FAILURES = {
    decoding.UNDERIVABLE: (
        problems.NO_DERIVATION,
        "the model's rules cannot derive it; train a model on this pair too",
    ),
    decoding.TOO_LARGE: (
        problems.LARGE_CHART,
        f"its forest takes over {limits.CHART_EDGES:,} edges or {limits.CHART_STEPS:,} steps; split the sentence",
    ),
}


@dataclass(frozen=True)
class Realigned:
    """A finished re-alignment. It is readable while its session is open."""

    session: Session
    model: Callable[[], TrainedModel]
    """Gathers the model on first use: writing links does without."""

    def shards(self) -> Iterator[Aligned]:
        return (task.load(DECODED, Decoded).aligned for task in self.session.tasks())

    def write(self, path: PathLike, weighted: bool, leaf_first: bool = False) -> None:
        """Write the links, or the posteriors if `weighted`."""
        _write(self.session, path, _format_result, (weighted, leaf_first))


def _format_result(shared: tuple[bool, bool], task: Task) -> bytes:
    aligned = task.load(DECODED, Decoded).aligned
    return format_matrices(aligned.posteriors if shared[0] else aligned.links, *shared)


def _write(session: Session, path: PathLike, function: Callable[[Any, Task], bytes], shared: Any) -> None:
    with output(path) as file:
        for text in session.each("writing", function, shared):
            file.write(text)


def _review(_shared: None, task: Task) -> tuple[Array, float, Array]:
    (before, links, _, status), _, log_likelihood = task.load(DECODED, Decoded)
    kept = len(np.intersect1d(before.keys(), links.keys(), assume_unique=True))
    return status, log_likelihood, np.array([kept, len(before.cells) - kept, len(links.cells) - kept])


def _conclude(session: Session) -> float:
    """Note the pairs that could not be aligned, tell what changed, and return the final log likelihood."""
    first, log_likelihood, changes = 0, 0.0, np.zeros(3, np.int64)
    for status, part, changed in session.each("summing up", _review, None):
        for pair in np.flatnonzero(status >= decoding.UNDERIVABLE).tolist():
            session.set_aside(first + pair, *_FAILURES[status[pair]])
        first, log_likelihood, changes = first + len(status), log_likelihood + part, changes + changed
    logger.info("final log likelihood %.6f", log_likelihood)
    logger.info("%s", "links: {:,} kept, {:,} removed, {:,} added".format(*changes.tolist()))
    return log_likelihood


def _usage(_: None, task: Task) -> Usage:
    return task.load(DECODED, Decoded).usage


def train_model(session: Session, settings: Settings) -> Realigned:
    given = bool(session.inputs.evidence)
    if settings.evidence is not None and not given:
        raise RetrainError("--evidence weighs your own links, and there are none; give --links or --matrix")
    session.claim(asdict(settings))
    preparation = prepare(session.vocabulary, session.labels, settings.binarize)
    symbols, evidence = list(session.vocabulary.symbols), settings.share_of_evidence(given)
    bootstrap = preordered = statistics = None
    if evidence < 1:
        trainer = BootstrapTrainer(session, preparation)
        bootstrap = trainer.train_surface()
        preordered = trainer.train_preordered() if settings.is_guided else None
        del trainer
    if settings.is_guided:
        statistics, rounds = train_guided_model(session, preparation, settings, evidence)
        trace = [counted.log_likelihood for counted in rounds[1:]]
    else:
        counted, (parameters, trace) = train_paper_model(session, preparation, settings)
        rounds = []
    trace.append(_conclude(session))

    def gather() -> TrainedModel:
        rules, counts = used_rules(session, preparation) if settings.is_guided else counted
        usage = add_usage(rules.keys, session.each("rule counts", _usage, None))
        by_root = Normalisation(rules.roots(), rules.sizes(), size_aware=False)
        grammar = Grammar(rules, by_root.maximise(usage.expected) if settings.is_guided else parameters, counts, usage)
        return TrainedModel(settings, symbols, grammar, trace, bootstrap, preordered, statistics, tuple(rounds))

    return Realigned(session, cache(gather))


def _apply(shared: tuple[Applier, float | None], task: Task) -> Decoded:
    applied = shared[0].apply(task.shard())
    return decode(applied.shard, applied.weighted, applied.fallback, shared[1])


def apply_model(session: Session, model: TrainedModel, threshold: float | None = None) -> Realigned:
    """The session's vocabulary must extend the model's."""
    header, arrays = model_contents(model)
    digest = hashlib.sha256(json.dumps(header).encode() + arrays["grammar.usage.expected"].tobytes())
    session.claim({"model": digest.hexdigest(), "threshold": threshold})
    preparation = prepare(session.vocabulary, session.labels, model.settings.binarize)
    applier = Applier(model, session.vocabulary, preparation, bool(session.inputs.evidence))
    session.keep(DECODED, _apply, (applier, threshold or model.settings.cutoff()))
    _conclude(session)
    return Realigned(session, lambda: model)


def align(session: Session) -> None:
    """Run the bootstrap aligner alone, which leaves each shard's posteriors in the step SURFACE."""
    session.claim({"model": "bootstrap"})
    BootstrapTrainer(session, prepare(session.vocabulary, (), "none")).train_surface()


def _format_bootstrap(shared: tuple[float | None, bool], task: Task) -> bytes:
    threshold, leaf_first = shared
    matrices = task.load(SURFACE, Matrices)
    return format_matrices(matrices.links(threshold) if threshold else matrices, not threshold, leaf_first)


def write_bootstrap(session: Session, path: PathLike, threshold: float | None, leaf_first: bool) -> None:
    """Write the links that reach a threshold, or without one the posteriors."""
    _write(session, path, _format_bootstrap, (threshold, leaf_first))
