"""The guided model as a whole: the HMMs, the counts behind its base measure, and those of each iteration."""

from dataclasses import dataclass
from functools import cache, partial
from itertools import count, takewhile
from typing import Self

from retrain.base.arrays.ragged import Array
from retrain.base.errors import RetrainError
from retrain.data.shard import Shard
from retrain.em.alignments import Weighted
from retrain.engine.session import Session
from retrain.models.guided import equations
from retrain.models.guided.base_measure import BaseMeasure, base_measure
from retrain.models.guided.equations import Iteration, Statistics
from retrain.models.guided.external_weight import estimate_external_weight
from retrain.models.guided.settings import RECIPE, VERSION_1, GuidedConstants
from retrain.models.guided.training import LIKELIHOOD, Plan, train_guided_model, used_grammar
from retrain.models.interface import AlignmentModel, Context, Parts, Stored, Trained, claim_training, require
from retrain.models.parameters import with_parameters
from retrain.models.results import conclude, load_aligned
from retrain.models.settings import Training
from retrain.models.sources.hmm.model import HmmApplier, HmmModel
from retrain.models.syntax import Applied, ForestApplier, SyntaxModel, restore_grammar


def _external_weight(settings: Training, constants: GuidedConstants, given: bool) -> float:
    return (settings.evidence or constants.external_weight) if given else 0.0


@dataclass(frozen=True)
class GuidedModel(SyntaxModel):
    constants: GuidedConstants
    statistics: Statistics
    rounds: list[Iteration]

    SECOND_WEIGHT = "share"
    WEIGHS_ANY_DERIVATION = False

    @classmethod
    def train(cls, session: Session, settings: Training, start: AlignmentModel | None) -> Trained:
        claim_training(session, settings)
        preprocessing = session.preprocessing(settings.binarize)
        constants = with_parameters(GuidedConstants(), settings.parameters.guided)
        symbols = list(session.vocabulary.symbols)
        external_weight = _external_weight(settings, constants, bool(session.inputs.evidence))
        session.follow("re-alignment", RECIPE)
        hmm = HmmModel.fit(session, settings, preprocessing, start, members=2) if external_weight < 1 else None
        if hmm and external_weight and settings.evidence is None:
            external_weight = estimate_external_weight(session, preprocessing, hmm.in_order.frequencies)
            constants = constants._replace(external_weight=external_weight)
        constants = constants._replace(view_weight=hmm.view_weight if hmm else 0.0)
        plan = Plan(preprocessing, constants, external_weight, settings.seed, hmm.steps if hmm else ())
        parameters = settings.parameters.guided
        iterations = parameters.iterations if settings.iterations is None else settings.iterations
        statistics, rounds = train_guided_model(
            session, plan, iterations, parameters.training_share, settings.threshold or constants.threshold
        )
        trace = [*(counted.log_likelihood for counted in rounds), conclude(session, likelihood=LIKELIHOOD)]

        def gather() -> GuidedModel:
            return cls(
                settings, symbols, trace, used_grammar(session, preprocessing), hmm, constants, statistics, rounds
            )

        return Trained(cache(gather), load_aligned, hmm.steps if hmm else (), hmm)

    @property
    def threshold(self) -> float:
        return self.settings.threshold or self.constants.threshold

    @property
    def updates(self) -> int:
        return len(self.rounds)

    @property
    def likelihood_name(self) -> str:
        # Models from before version 3 have no figure from before the first update, and theirs are of another kind.
        return LIKELIHOOD if len(self.log_likelihoods) > self.updates else "total log weight of the forests"

    def applier(self, context: Context) -> ForestApplier:
        if not (context.given or self.hmm):
            raise RetrainError("this model has no HMM aligner of its own; give --links or --matrix")
        external_weight = _external_weight(self.settings, self.constants, bool(context.given)) if self.hmm else 1.0
        return _GuidedApplier(
            Plan(context.preprocessing, self.constants, external_weight, self.settings.seed),
            self.hmm.applier(context) if self.hmm and external_weight < 1 else None,
            base_measure(*self.statistics[:3], len(context.symbols) + context.spare, self.constants),
            self.statistics.pairs.keys,
            self.rounds,
        )

    def weigh_rule(self, size: int, log_p: float, in_forest: float) -> tuple[float, float]:
        return in_forest, 0.0

    def store(self) -> Parts:
        records, constants = Parts({"grammar": self.grammar}, {"guided": self.constants}).joined(self.hmm)
        rounds = {f"round{number}": counted for number, counted in enumerate(self.rounds)}
        return Parts({**records, "statistics": self.statistics, **rounds}, constants)

    @classmethod
    def restore(cls, stored: Stored) -> Self:
        constants = stored.constants("guided", VERSION_1)
        statistics = stored.record("statistics", Statistics)
        require(constants.are_sound() and stored.has("bootstrap") == stored.has("preordered"))
        stored.require_word_pairs(statistics.frequencies, statistics.links)
        hmm = HmmModel.restore(stored) if stored.has("bootstrap") else None
        rounds = [stored.record(name, Iteration) for name in takewhile(stored.has, map("round{}".format, count()))]
        grammar = restore_grammar(stored)
        return cls(stored.settings, stored.symbols, stored.log_likelihoods, grammar, hmm, constants, statistics, rounds)


@dataclass(frozen=True)
class _GuidedApplier(ForestApplier):
    plan: Plan
    hmm: HmmApplier | None
    base: BaseMeasure
    known: Array
    rounds: list[Iteration]

    def apply(self, shard: Shard) -> Applied:
        (preprocessing, constants, external_weight, seed, _) = self.plan
        given = shard.alignments.mean()
        members = self.hmm.matrices(shard) if self.hmm else []
        interpolated = equations.interpolate(members, given, external_weight, constants)
        shard = preprocessing.apply(shard)
        sampled, anchors = sample = equations.guided_forests(
            shard, interpolated, self.base, self.known, seed, constants
        )
        weighted = Weighted(sampled.forests, anchors, equations.edge_weights(sampled, self.rounds, constants))
        return Applied(
            shard,
            weighted,
            partial(sample.tokens, shard),
            sampled.log_share,
            given if external_weight else members[0],
            members,
        )
