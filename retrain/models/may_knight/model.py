"""`plain` weighs a rule by p(rule | root), and `size` by c(s)^(s - 1) * p(rule | s, root)."""

import math
from dataclasses import dataclass
from functools import cache, partial
from typing import Self

import numpy as np

from retrain.base.arrays.ragged import Array
from retrain.base.arrays.sparse_counts import positions_in
from retrain.data.preprocessing import Preprocessing
from retrain.data.shard import Shard
from retrain.data.tokens import is_word, symbol_of
from retrain.derivations.cky import build_forests
from retrain.em.alignments import Weighted
from retrain.engine.session import Session
from retrain.grammar.index import RuleIndex, index_rules
from retrain.grammar.rules import Rules
from retrain.models.interface import AlignmentModel, Context, Parts, Stored, Trained, claim_training, require
from retrain.models.may_knight.training import train_may_knight
from retrain.models.results import conclude, load_aligned
from retrain.models.settings import Training
from retrain.models.sources.hmm.model import HmmApplier, HmmModel
from retrain.models.syntax import Applied, ForestApplier, Grammar, SyntaxModel, gather_usage, restore_grammar


@dataclass(frozen=True)
class MayKnightModel(SyntaxModel):
    SECOND_WEIGHT = "size"
    WEIGHS_ANY_DERIVATION = True

    @classmethod
    def train(cls, session: Session, settings: Training, start: AlignmentModel | None) -> Trained:
        claim_training(session, settings)
        preprocessing = session.preprocessing(settings.binarize)
        symbols = list(session.vocabulary.symbols)
        hmm = None if session.inputs.evidence else HmmModel.fit(session, settings, preprocessing, start, members=1)
        (rules, counts), (parameters, trace) = train_may_knight(session, preprocessing, settings)
        trace.append(conclude(session))

        def gather() -> MayKnightModel:
            return cls(settings, symbols, trace, Grammar(rules, parameters, counts, gather_usage(session, rules)), hmm)

        return Trained(cache(gather), load_aligned, hmm.steps if hmm else (), hmm)

    @property
    def threshold(self) -> float | None:
        return self.settings.threshold

    @property
    def updates(self) -> int:
        return len(self.log_likelihoods) - 1

    def applier(self, context: Context) -> ForestApplier:
        rules, parameters, _, _ = self.grammar
        log_weights = parameters.log_weights(rules.sizes())
        if context.only:
            fitting = _fitting(rules, context.preprocessing.fold(context.only), len(context.symbols))
            rules = rules.take(fitting)
            log_weights = log_weights[fitting]
        hmm = self.hmm.applier(context) if self.hmm and not context.given else None
        return _MayKnightApplier(context.preprocessing, index_rules(rules), log_weights, hmm)

    def weigh_rule(self, size: int, log_p: float, in_forest: float) -> tuple[float, float]:
        log_c = self.grammar.parameters.log_c
        if self.settings.model == "plain" or size == 1:
            return log_p, 0.0
        return log_p, float(log_c[size]) * (size - 1) if size < len(log_c) else -math.inf

    def store(self) -> Parts:
        return Parts({"grammar": self.grammar}, {}).joined(self.hmm)

    @classmethod
    def restore(cls, stored: Stored) -> Self:
        require(not stored.has("preordered"))
        hmm = HmmModel.restore(stored) if stored.has("bootstrap") else None
        return cls(stored.settings, stored.symbols, stored.log_likelihoods, restore_grammar(stored), hmm)


def _fitting(rules: Rules, shard: Shard, symbols: int) -> Array:
    """The rules whose words all occur in the shard."""
    absent = np.ones(symbols, bool)
    tokens = rules.tokens.values
    absent[shard.words.values] = absent[shard.leaves.values] = False
    return np.flatnonzero(rules.tokens.sums(is_word(tokens) & absent[symbol_of(tokens) * is_word(tokens)]) == 0)


@dataclass(frozen=True)
class _MayKnightApplier(ForestApplier):
    preprocessing: Preprocessing
    index: RuleIndex
    log_weights: Array
    hmm: HmmApplier | None

    def apply(self, shard: Shard) -> Applied:
        members = self.hmm.matrices(shard) if self.hmm else []
        fallback = members[0] if members else shard.alignments.mean()
        shard = self.preprocessing.apply(shard)
        forests, anchors = build_forests(shard, self.index)
        rules = positions_in(self.index.rules.keys, forests.keys)
        weighted = Weighted(forests, anchors, forests.per_edge(self.log_weights[rules]))
        return Applied(
            shard,
            weighted,
            partial(self.index.rules.tokens.take, rules),
            np.zeros(len(forests.edges)),
            fallback,
            members,
        )
