"""The numbers that decide the guided model's links. A model stores its own."""

from typing import NamedTuple

from retrain.base.files.records import stored
from retrain.models.parameters import GuidedParameters, within_ranges

RECIPE = {"guided": 4}
"""Raise it when training changes, so that work folders do their steps again."""

_DEFAULT = GuidedParameters()
_MOST_ALIGNMENTS = 62
"""A set of a pair's alignments is one 64-bit mask."""
_PRIVATE_RANGES = {
    "threshold": (1e-6, 1),
    "external_weight": (0, 1),
    "smallest_cell": (1e-6, 1),
    "unlikely": (1e-9, 1),
    "null_backoff": (1e-3, 1e4),
    "least_null": (1e-3, 1),
    "silence": (0, 1),
    "view_weight": (0, 1),
}


@stored(
    "threshold evidence preordered_share sharpness smallest_cell thresholds samples temper cut_reward strength "
    "cut another_word from_null unlikely null_backoff least_null silence view_weight"
)
class GuidedConstants(NamedTuple):
    """`GuidedParameters` describes the fields that users may set."""

    threshold: float = 0.5
    """The posterior that makes a link, unless the user asks for another."""
    external_weight: float = 0.1
    """The weight of the user's alignments, unless the user gives one. Training estimates it."""
    preordered_weight: float = _DEFAULT.preordered_weight
    sharpness: float = _DEFAULT.sharpness
    smallest_cell: float = 0.01
    """Smaller interpolated posteriors are dropped."""
    thresholds: tuple[float, ...] = (0.35, 0.45, 0.55, 0.65)
    """Beside the samples, a forest packs the links that reach each of these."""
    samples: int = _DEFAULT.samples
    scaling_exponent: float = _DEFAULT.scaling_exponent
    rule_bonus: float = _DEFAULT.rule_bonus
    concentration: float = _DEFAULT.concentration
    variable_probability: float = _DEFAULT.variable_probability
    word_probability: float = _DEFAULT.word_probability
    insertion_probability: float = _DEFAULT.insertion_probability
    unlikely: float = 1e-4
    """The base measure drops smaller translation probabilities."""
    null_backoff: float = 1.0
    """As for the HMMs."""
    least_null: float = 0.05
    """As for the HMMs."""
    silence: float = 0.0
    """What is left of the external weight in a pair for which the user has no links."""
    view_weight: float = 0.0
    """The weight of the subword views in the interpolation. Training sets it from the corpus."""

    def are_sound(self) -> bool:
        numbers = self._asdict()
        thresholds = numbers.pop("thresholds")
        return (
            within_ranges(numbers, GuidedParameters, _PRIVATE_RANGES)
            and all(0 < threshold < 1 for threshold in thresholds)
            and self.samples + len(thresholds) <= _MOST_ALIGNMENTS
        )


VERSION_1 = GuidedConstants(
    0.5, 0.1, 0.55, 1.25, 0.01, (0.35, 0.45, 0.55, 0.65), 40, 0.15, 0.35, 1000.0, 0.5, 0.3, 0.3, 1e-4, 1.0, 0.05, 1.0
)
"""Those of the model files that store none. Never change them."""
