"""Training May & Knight's models over a session's shards: cut rules, build forests, run EM."""

from functools import partial

import numpy as np

from retrain.base.arrays.ragged import Array
from retrain.base.arrays.sparse_counts import positions_in
from retrain.core.em import Expectation, Fitted, Normalisation, RuleWeights, add_expectations, run_em
from retrain.core.history import HistoryRecorder
from retrain.core.rules import CountedRules, Rules
from retrain.engine.session import Session
from retrain.models.interface import DECODED
from retrain.models.may_knight.forests import Cutting, build_corpus_forests, decode_shard, expect_shard
from retrain.models.settings import Training
from retrain.models.syntax import ModelRules, SyntaxModel


def _stopping_rule(settings: Training) -> tuple[int, float]:
    """Return the most iterations, and the relative gain in log likelihood below which to stop sooner."""
    if settings.iterations is not None:
        return settings.iterations, settings.tolerance or 0.0
    parameters = settings.parameters.may_knight
    return parameters.max_iterations, parameters.tolerance if settings.tolerance is None else settings.tolerance


def _continued(usual: RuleWeights, rules: Rules, start: ModelRules, size_aware: bool) -> RuleWeights:
    """Return weights in which each rule that an earlier model weighs has that weight."""
    sizes, log_c = rules.sizes(), usual.log_c.copy()
    theirs = start.parameters.log_c[: len(log_c) * size_aware]
    log_c[: len(theirs)] = np.where(theirs > -np.inf, theirs, log_c[: len(theirs)])
    log_c[log_c == -np.inf] = 0.0
    known = np.append(start.parameters.log_weights(start.rules.sizes()), -np.inf)[
        positions_in(start.rules.keys, rules.keys)
    ]
    log_p = known - RuleWeights(known, log_c).size_atoms(sizes)
    return RuleWeights(np.where(known > -np.inf, log_p, usual.log_p), log_c)


def train_may_knight(
    session: Session, cutting: Cutting, settings: Training, start: SyntaxModel | None
) -> tuple[CountedRules, Fitted, HistoryRecorder]:
    """Leave each shard's result in the step DECODED. The rules of a `start` join ours, if they have links."""
    rules, counts = build_corpus_forests(
        session, cutting, start.grammar.rules if start and start.WEIGHS_ANY_DERIVATION else None
    )
    recorder = HistoryRecorder(rules.keys, sizes := rules.sizes())
    normalisation = Normalisation(rules.roots(), sizes, settings.model == "size")

    def e_step(iteration: int, log_weights: Array) -> Expectation:
        add = partial(add_expectations, rules=len(counts))
        expected = session.reduce(f"iteration {iteration}", expect_shard, log_weights, add, Expectation)
        recorder.add(expected.counts)
        return expected

    first = normalisation.uniform() if settings.start == "uniform" else normalisation.maximise(counts)
    first = _continued(first, rules, start.grammar, normalisation.size_aware) if start else first
    trained = run_em(normalisation, first, e_step, *_stopping_rule(settings))
    session.keep(
        DECODED, decode_shard, (trained.parameters.log_weights(sizes), settings.threshold, cutting.mix.bootstrap)
    )
    return CountedRules(rules, counts), trained, recorder
