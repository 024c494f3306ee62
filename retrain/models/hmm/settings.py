"""The numbers that decide the bootstrap aligner's links. A model stores its own."""

from typing import NamedTuple

from retrain.base.records import stored


@stored(
    "threshold null power held_out smallest_counted frequent_words stem_letters stem_syllables stem_ideographs "
    "backoff same_spelling null_backoff least_null swap_backoff swap_prior widest"
)
class HmmConstants(NamedTuple):
    threshold: float = 0.5
    """The posterior of a link, unless the user asks for another."""
    null: float = 0.25
    """The chance of a jump to NULL."""
    power: float = 0.85
    """Of the product of the two directions' posteriors. Below 1, it lets doubtful links keep some count."""
    held_out: float = 0.8
    """The share of a pair's own counts that its final posteriors leave out."""
    smallest_counted: float = 0.01
    frequent_words: int = 100
    """So many words of each side have a class of their own for jumps."""
    stem_letters: int = 4
    stem_syllables: int = 2
    stem_ideographs: int = 1
    backoff: float = 20.0
    """The count with which words back off to stems, and stems to spelling."""
    same_spelling: float = 100.0
    null_backoff: float = 1.0
    least_null: float = 0.05
    swap_backoff: float = 5.0
    swap_prior: float = 0.3
    widest: int = 16
    """Siblings further apart than this are not compared, which bounds the cost of a flat node."""

    def are_sound(self) -> bool:
        return all(0 < value < 1e9 for value in self) and self.null < 1 and max(self.frequent_words, self.widest) < 190


VERSION_1 = HmmConstants(0.5, 0.25, 0.85, 0.8, 0.01, 100, 4, 2, 1, 20.0, 100.0, 1.0, 0.05, 5.0, 0.3, 16)
"""Those of the model files that store none. Never change them."""
