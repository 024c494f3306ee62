"""`plain` weighs a rule by p(rule | root), and `size` by c(s)^(s - 1) * p(rule | s, root)."""

import math
from dataclasses import dataclass
from functools import cache, partial
from typing import Self

import numpy as np

from retrain.base.arrays.ragged import Array
from retrain.base.arrays.sparse_counts import positions_in
from retrain.core.alignments import Weighted
from retrain.core.cky import build_forests
from retrain.core.index import RuleIndex, index_rules
from retrain.data.preprocessing import Preprocessing
from retrain.data.shard import Shard
from retrain.models.components.hmm.component import HmmComponent
from retrain.models.components.interface import (
    Context,
    Fitting,
    Posteriors,
)
from retrain.models.components.mix import KeptMix
from retrain.models.interface import AlignmentModel, Trained
from retrain.models.may_knight.training import train_may_knight
from retrain.models.results import conclude, load_aligned
from retrain.models.storage import Stored
from retrain.models.syntax import Applied, ForestRefiner, ModelRules, SyntaxModel, gather_usage, restore_grammar


@dataclass(frozen=True)
class MayKnightModel(SyntaxModel):
    SECOND_WEIGHT = "size"
    WEIGHS_ANY_DERIVATION = True
    NEEDS_BOOTSTRAP = False

    @classmethod
    def train(cls, job: Fitting, mixed: AlignmentModel, kept: KeptMix) -> Trained:
        session = job.session
        (rules, counts), (parameters, trace) = train_may_knight(session, job.preprocessing, job.settings, kept)
        trace.append(conclude(session))

        def gather() -> MayKnightModel:
            grammar = ModelRules(rules, parameters, counts, gather_usage(session, rules))
            return mixed.extended(cls, log_likelihoods=trace, grammar=grammar)

        return Trained(mixed, cache(gather), load_aligned)

    @property
    def threshold(self) -> float | None:
        return self.settings.threshold

    @property
    def updates(self) -> int:
        return len(self.log_likelihoods) - 1

    def refiner(self, context: Context) -> ForestRefiner:
        rules, parameters, _, _ = self.grammar
        return _MayKnightRefiner(context.preprocessing, index_rules(rules), parameters.log_weights(rules.sizes()))

    def weigh_rule(self, size: int, log_p: float, in_forest: float) -> tuple[float, float]:
        log_c = self.grammar.parameters.log_c
        if self.settings.model == "plain" or size == 1:
            return log_p, 0.0
        return log_p, float(log_c[size]) * (size - 1) if size < len(log_c) else -math.inf

    @classmethod
    def restore(cls, stored: Stored, mixed: AlignmentModel) -> Self:
        return mixed.extended(cls, grammar=restore_grammar(stored))


@dataclass(frozen=True)
class _MayKnightRefiner(ForestRefiner):
    preprocessing: Preprocessing
    index: RuleIndex
    log_weights: Array

    def apply(self, shard: Shard, columns: Posteriors) -> Applied:
        fallback = columns[HmmComponent.name] if HmmComponent.name in columns else shard.alignments.mean()
        shard = self.preprocessing.apply(shard)
        forests, anchors = build_forests(shard, self.index)
        rules = positions_in(self.index.rules.keys, forests.keys)
        weighted = Weighted(forests, anchors, forests.per_edge(self.log_weights[rules]))
        tokens = partial(self.index.rules.tokens.take, rules)
        return Applied(shard, weighted, tokens, np.zeros(len(forests.edges)), fallback)
