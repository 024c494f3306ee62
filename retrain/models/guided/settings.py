"""The numbers that decide the guided model's links. A model stores its own."""

from typing import NamedTuple

from retrain.base.files.records import stored
from retrain.models.parameters import GuidedParameters, within_ranges

_DEFAULT = GuidedParameters()
_MOST_ALIGNMENTS = 62
"""A set of a pair's alignments is one 64-bit mask."""
_PRIVATE_RANGES = {"unlikely": (1e-9, 1), "null_backoff": (1e-3, 1e4), "least_null": (1e-3, 1)}


@stored()
class GuidedConstants(NamedTuple):
    """`GuidedParameters` describes the fields that users may set."""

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

    def are_sound(self) -> bool:
        numbers = self._asdict()
        thresholds = numbers.pop("thresholds")
        return (
            within_ranges(numbers, GuidedParameters, _PRIVATE_RANGES)
            and all(0 < threshold < 1 for threshold in thresholds)
            and self.samples + len(thresholds) <= _MOST_ALIGNMENTS
        )
