"""`plain` weighs a rule by p(rule | root), and `size` by c(s)^(s - 1) * p(rule | s, root).

A `custom` model has the weights that a program gave its rules, in the place of their probabilities.
"""

import math
from dataclasses import dataclass
from functools import cache, partial
from typing import Self

import numpy as np

from retrain.base.arrays.ragged import Array
from retrain.base.arrays.sparse_counts import SparseCounts, positions_in
from retrain.core.alignments import Weighted
from retrain.core.cky import build_forests
from retrain.core.em import Normalisation
from retrain.core.index import RuleIndex, index_rules
from retrain.data.preprocessing import Preprocessing
from retrain.data.shard import Shard
from retrain.engine.session import digest_of
from retrain.models.components.hmm.component import HmmComponent
from retrain.models.components.interface import (
    Context,
    Fitting,
    Posteriors,
)
from retrain.models.components.mix import KeptMix
from retrain.models.interface import AlignmentModel, Trained
from retrain.models.kinds import CUSTOM
from retrain.models.may_knight.forests import Cutting
from retrain.models.may_knight.training import train_may_knight
from retrain.models.results import conclude, load_aligned
from retrain.models.storage import Stored
from retrain.models.syntax import (
    Applied,
    ForestRefiner,
    ModelRules,
    SyntaxModel,
    gather_usage,
    restore_grammar,
    restore_history,
)


@dataclass(frozen=True)
class MayKnightModel(SyntaxModel):
    WEIGHS_ANY_DERIVATION = True
    NEEDS_BOOTSTRAP = False

    @classmethod
    def train(cls, job: Fitting, mixed: AlignmentModel, kept: KeptMix, start: AlignmentModel | None) -> Trained:
        session, earlier = job.session, start if isinstance(start, SyntaxModel) else None
        session.follow(
            "first weights", {"from": digest_of(earlier.grammar)} if earlier else {}, title="the start of EM"
        )
        cutting = Cutting(job.preprocessing, kept)
        (rules, counts), (parameters, trace), recorder = train_may_knight(session, cutting, job.settings, earlier)
        trace.append(conclude(session))

        def gather() -> MayKnightModel:
            grammar = ModelRules(rules, parameters, counts, gather_usage(session, rules))
            return mixed.extended(
                cls, log_likelihoods=trace, grammar=grammar, history=recorder.finish(grammar.usage.expected)
            )

        return Trained(mixed, cache(gather), load_aligned)

    @property
    def threshold(self) -> float | None:
        return self.settings.threshold

    @property
    def updates(self) -> int:
        return len(self.log_likelihoods) - 1

    def refiner(self, context: Context) -> ForestRefiner:
        rules, parameters, _, _ = self.grammar
        return _MayKnightRefiner(
            context.preprocessing, index_rules(rules), parameters.log_p, parameters.log_weights(rules.sizes())
        )

    @property
    def weight_names(self) -> tuple[str, str]:
        return "weight" if self.settings.model == CUSTOM else "rule", "size"

    def log_size_factor(self, size: int) -> float:
        log_c = self.grammar.parameters.log_c
        if self.settings.model != "size" or size == 1:
            return 0.0
        return float(log_c[size]) * (size - 1) if size < len(log_c) else -math.inf

    def log_probabilities(self) -> Array:
        rules, (log_p, _) = self.grammar[:2]
        return (
            Normalisation(rules.roots(), rules.sizes(), False).scaled(log_p) if self.settings.model == CUSTOM else log_p
        )

    @classmethod
    def restore(cls, stored: Stored, mixed: AlignmentModel) -> Self:
        return mixed.extended(cls, grammar=restore_grammar(stored), history=restore_history(stored))


@dataclass(frozen=True)
class _MayKnightRefiner(ForestRefiner):
    preprocessing: Preprocessing
    index: RuleIndex
    log_p: Array
    log_weights: Array

    def apply(self, shard: Shard, columns: Posteriors) -> Applied:
        fallback = columns[HmmComponent.name] if HmmComponent.name in columns else shard.alignments.mean()
        shard = self.preprocessing.apply(shard)
        forests, anchors = build_forests(shard, self.index)
        rules = positions_in(self.index.rules.keys, forests.keys)
        weighted = Weighted(forests, anchors, forests.per_edge(self.log_weights[rules]))
        tokens = partial(self.index.rules.tokens.take, rules)
        log_p = SparseCounts(self.index.rules.keys, self.log_p)
        return Applied(shard, weighted, tokens, lambda _: log_p, np.zeros(len(forests.edges)), fallback)
