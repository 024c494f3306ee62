"""The numbers that decide the HMM aligner's links. A model stores its own."""

from typing import NamedTuple

from retrain.base.files.records import stored
from retrain.models.parameters import HmmParameters, within_ranges

RECIPE = {"HMM": 4}
"""Raise it when training changes, so that work folders do their steps again."""

_DEFAULT = HmmParameters()
_PRIVATE_RANGES = {
    "smallest_counted": (1e-6, 1),
    "stem_syllables": (1, 20),
    "stem_ideographs": (1, 20),
    "null_backoff": (1e-3, 1e4),
    "least_null": (1e-3, 1),
    "widest": (1, 100),
}
"""Kernels compute in single precision, where a smaller bound could become 0 and let padding pass for links."""


@stored()
class HmmConstants(NamedTuple):
    """`HmmParameters` describes the fields that users may set. Those that follow the corpus are as for a small one."""

    null_probability: float = _DEFAULT.null_probability
    agreement_exponent: float = _DEFAULT.agreement_exponent
    leave_one_out: float = 0.9
    smallest_counted: float = 0.01
    """A cell is counted only if it has this posterior in one of the directions."""
    frequent_words: int = _DEFAULT.frequent_words
    stem_letters: int = 3
    stem_syllables: int = 2
    """The length of a stem in kana or hangul."""
    stem_ideographs: int = 1
    """The length of a stem in Han characters."""
    backoff: float = 10.0
    identical_bonus: float = _DEFAULT.identical_bonus
    null_backoff: float = 1.0
    """The pseudo-count with which a word's rate of being unaligned backs off to that of its side."""
    least_null: float = 0.05
    """A side's rate of unaligned words is taken to be at least this."""
    swap_backoff: float = _DEFAULT.swap_backoff
    swap_prior: float = _DEFAULT.swap_prior
    widest: int = 16
    """Siblings further apart than this are not compared, which bounds the cost of a flat node."""
    similar_bonus: float = _DEFAULT.similar_bonus
    similarity_threshold: float = _DEFAULT.similarity_threshold
    extra_stem_letters: int = _DEFAULT.extra_stem_letters
    """If there are any, the second pair of HMMs also takes a word's last ideograph, and not its first."""
    attachment_weight: float = _DEFAULT.attachment_weight
    suffix_weight: float = _DEFAULT.suffix_weight
    counter_weight: float = _DEFAULT.counter_weight
    growth_weight: float = _DEFAULT.growth_weight

    def are_sound(self) -> bool:
        return within_ranges(self._asdict(), HmmParameters, _PRIVATE_RANGES)
