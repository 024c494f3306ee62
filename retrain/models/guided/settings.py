"""The numbers that decide the guided model's links. A model stores its own."""

from typing import NamedTuple

from retrain.base.files.records import stored

ITERATIONS = 2
RECIPE = {"guided": 3}
"""Raise it when training changes, so that work folders do their steps again."""
_MOST_ALIGNMENTS = 62


@stored(
    "threshold evidence preordered_share sharpness smallest_cell thresholds samples temper cut_reward strength "
    "cut another_word from_null unlikely null_backoff least_null silence"
)
class GuidedConstants(NamedTuple):
    threshold: float = 0.5
    external_weight: float = 0.1
    """These two hold unless the user asks for others. Training measures the share that the user's links deserve."""
    preordered_share: float = 0.55
    """Of the built-in guide. The HMM over the leaves as they stand has the rest."""
    sharpness: float = 1.25
    smallest_cell: float = 0.01
    thresholds: tuple[float, ...] = (0.35, 0.45, 0.55, 0.65)
    samples: int = 40
    """A forest packs the guide's links at each of the thresholds, and so many samples."""
    scaling_exponent: float = 0.15
    rule_bonus: float = 0.6
    concentration: float = 1000.0
    """The equations in `em.py` define these three, and those in `base_measure.py` the rest."""
    cut: float = 0.5
    another_word: float = 0.3
    from_null: float = 0.3
    unlikely: float = 1e-4
    null_backoff: float = 1.0
    least_null: float = 0.05
    silence: float = 0.0
    """What is left of the evidence's share in a pair for which it has no links."""

    def are_sound(self) -> bool:
        shares = self.threshold, self.preordered_share, self.cut, self.another_word, self.from_null, *self.thresholds
        amounts = (
            self.sharpness,
            self.smallest_cell,
            self.concentration,
            self.unlikely,
            self.null_backoff,
            self.least_null,
        )
        return (
            all(0 < share < 1 for share in (*shares, self.external_weight))
            and all(0 < amount < 1e9 for amount in amounts)
            and all(0 <= weight < 100 for weight in (self.scaling_exponent, self.rule_bonus))
            and 0 <= self.silence <= 1
            and 0 < self.samples <= _MOST_ALIGNMENTS - len(self.thresholds)
        )


VERSION_1 = GuidedConstants(
    0.5, 0.1, 0.55, 1.25, 0.01, (0.35, 0.45, 0.55, 0.65), 40, 0.15, 0.35, 1000.0, 0.5, 0.3, 0.3, 1e-4, 1.0, 0.05, 1.0
)
"""Those of the model files that store none. Never change them."""
