"""The numbers that decide the bootstrap aligner's links. A model stores its own."""

from typing import NamedTuple

from retrain.base.files.records import stored

RECIPE = {"HMM": 3}
"""Raise it when training changes, so that work folders do their steps again."""


@stored(
    "threshold null power held_out smallest_counted frequent_words stem_letters stem_syllables stem_ideographs "
    "backoff same_spelling null_backoff least_null swap_backoff swap_prior widest alike_spelling least_likeness "
    "other_stems attachment fragment counter growth"
)
class HmmConstants(NamedTuple):
    threshold: float = 0.5
    """The posterior of a link, unless the user asks for another."""
    null: float = 0.2
    """The chance of a jump to NULL."""
    power: float = 0.85
    """Of the product of the two directions' posteriors. Below 1, it lets doubtful links keep some count."""
    leave_one_out: float = 0.9
    """The share of a pair's own counts that its final posteriors leave out."""
    smallest_counted: float = 0.01
    frequent_words: int = 100
    """So many words of each side have a class of their own for jumps."""
    stem_letters: int = 3
    stem_syllables: int = 2
    stem_ideographs: int = 1
    backoff: float = 10.0
    """The count with which words back off to stems, and stems to spelling."""
    identical_bonus: float = 100.0
    null_backoff: float = 1.0
    least_null: float = 0.05
    swap_backoff: float = 5.0
    swap_prior: float = 0.3
    widest: int = 16
    """Siblings further apart than this are not compared, which bounds the cost of a flat node."""
    similar_bonus: float = 200.0
    similarity_threshold: float = 0.3
    """Words that are more alike than this get a share of that bonus."""
    other_stems: int = 2
    """The preordered HMMs' stems have so many more letters. If any, they take a word's last ideograph."""
    attachment: float = 1.8
    fragment: float = 3.0
    counter: float = 0.7
    growth: float = 1.0
    """The weights of the second look."""

    def are_sound(self) -> bool:
        optional = "alike_spelling", "other_stems", "attachment", "fragment", "counter", "growth"
        return (
            all(0 < value < 1e9 or (value == 0 and name in optional) for name, value in self._asdict().items())
            and max(self.null, self.similarity_threshold) < 1
            and max(self.frequent_words, self.widest) < 190
        )


VERSION_1 = HmmConstants(
    0.5, 0.25, 0.85, 0.8, 0.01, 100, 4, 2, 1, 20.0, 100.0, 1.0, 0.05, 5.0, 0.3, 16, 0.0, 0.3, 0, 0.0, 0.0, 0.0, 0.0
)
"""Those of the model files that store none. Never change them."""
