"""The guided model as a whole: the counts behind its base measure, and those of each iteration."""

from dataclasses import dataclass
from functools import cache, partial
from typing import Any, Self

import numpy as np

from retrain.base.arrays.sparse_counts import SparseCounts
from retrain.base.files.records import to_json
from retrain.core.alignments import Weighted
from retrain.data.matrix import Matrices
from retrain.data.preprocessing import Preprocessing
from retrain.data.shard import Shard
from retrain.models.components.interface import Context, Fitting, Posteriors
from retrain.models.components.mix import KeptMix, Mixer
from retrain.models.guided import equations
from retrain.models.guided.base_measure import BaseMeasure, base_measure
from retrain.models.guided.equations import Iteration, Statistics
from retrain.models.guided.settings import GuidedConstants
from retrain.models.guided.training import LIKELIHOOD, Plan, gather_history, train_guided_model, used_grammar
from retrain.models.interface import AlignmentModel, Trained
from retrain.models.parameters import with_parameters
from retrain.models.results import conclude, load_aligned
from retrain.models.storage import Parts, Stored, require
from retrain.models.syntax import Applied, ForestRefiner, SyntaxModel, restore_grammar, restore_history


@dataclass(frozen=True)
class GuidedModel(SyntaxModel):
    constants: GuidedConstants
    statistics: Statistics
    rounds: list[Iteration]

    WEIGHS_ANY_DERIVATION = False
    RECIPE = {"guided": 4}

    @classmethod
    def train(cls, job: Fitting, mixed: AlignmentModel, kept: KeptMix, start: AlignmentModel | None) -> Trained:
        session, settings, preprocessing = job[:3]
        parameters = settings.parameters.guided
        constants = with_parameters(GuidedConstants(), parameters)
        iterations = parameters.iterations if settings.iterations is None else settings.iterations
        plan = Plan(preprocessing, constants, settings.seed, kept)
        statistics, rounds = train_guided_model(session, plan, iterations, parameters.training_share, mixed.threshold)
        mixed, aligned = mixed.with_own_threshold(session, load_aligned)
        final = conclude(session, likelihood=LIKELIHOOD, threshold=mixed.threshold)
        trace = [*(counted.log_likelihood for counted in rounds), final]

        def gather() -> GuidedModel:
            counts: dict[str, Any] = {
                "grammar": used_grammar(session, preprocessing),
                "statistics": statistics,
                "rounds": rounds,
            }
            history = gather_history(session, parameters.training_share, counts["grammar"].rules.keys, rounds)
            return mixed.extended(cls, log_likelihoods=trace, history=history, constants=constants, **counts)

        return Trained(mixed, cache(gather), aligned)

    @property
    def updates(self) -> int:
        return len(self.rounds)

    @property
    def likelihood_name(self) -> str:
        # Models from before version 3 have no figure from before the first update, and theirs are of another kind.
        return LIKELIHOOD if len(self.log_likelihoods) > self.updates else "total log weight of the forests"

    def refiner(self, context: Context) -> ForestRefiner:
        base = base_measure(*self.statistics[:3], len(context.symbols) + context.spare, self.constants)
        return _GuidedRefiner(self, context.preprocessing, self.mix.mixer(context.given), base)

    @property
    def weight_names(self) -> tuple[str, str]:
        return "rule", "share"

    def store(self) -> Parts:
        rounds = {f"round{number}": counted for number, counted in enumerate(self.rounds)}
        return (
            super()
            .store()
            .joined(Parts({"statistics": self.statistics, **rounds}, {"guided": to_json(self.constants)}))
        )

    @classmethod
    def restore(cls, stored: Stored, mixed: AlignmentModel) -> Self:
        constants, statistics = stored.constants("guided", GuidedConstants), stored.record("statistics", Statistics)
        require(constants.are_sound() and mixed.mix.constants.smallest_cell >= 1e-6)
        stored.require_word_pairs(statistics.frequencies, statistics.links)
        grammar, rounds = restore_grammar(stored), list(stored.series("round", Iteration))
        return mixed.extended(
            cls,
            grammar=grammar,
            history=restore_history(stored),
            constants=constants,
            statistics=statistics,
            rounds=rounds,
        )


@dataclass(frozen=True)
class _GuidedRefiner(ForestRefiner):
    model: GuidedModel
    preprocessing: Preprocessing
    mixer: Mixer
    base: BaseMeasure

    def apply(self, shard: Shard, columns: Posteriors) -> Applied:
        model, shard = self.model, self.preprocessing.apply(shard)
        mixed, known = self.mixer.mixed(columns), model.statistics.pairs.keys
        sample = equations.guided_forests(shard, mixed, self.base, known, model.settings.seed, model.constants)
        sampled, anchors = sample
        weighted = Weighted(sampled.forests, anchors, equations.edge_weights(sampled, model.rounds, model.constants))

        def log_probabilities(links: Matrices) -> SparseCounts:
            """The pair has no counts of its own for a rule that its forest lacks."""
            alone = equations.guided_forests(shard, links, self.base, known[:0], 0, model.constants).guided
            log_p = [equations.rule_probabilities(each, model.rounds, model.constants) for each in (sampled, alone)]
            keys, first = np.unique(np.append(sampled.forests.keys, alone.forests.keys), return_index=True)
            return SparseCounts(keys, np.concatenate(log_p)[first])

        fallback = columns[self.mixer.bootstrap()]
        return Applied(shard, weighted, partial(sample.tokens, shard), log_probabilities, sampled.log_share, fallback)
