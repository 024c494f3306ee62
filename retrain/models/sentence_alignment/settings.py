"""The numbers that decide where a long pair is cut."""

from typing import NamedTuple

from retrain.base.files.records import stored


@stored()
class CutConstants(NamedTuple):
    """A model stores its own. `evidence.py` and `lattice.py` have the equations."""

    unexplained: float = 0.3
    word_weight: float = 0.6
    background: float = 10.0
    least_cosine: float = 0.12
    cosine_bonus: float = 2000.0
    spread: float = 0.1
    short_spread: float = 3.0
    length_weight: float = 1.2
    gap_cost: float = 3.0
    longer_gap_cost: float = 0.3
    sentence_bonus: float = 1.5
    doubtful_bonus: float = 0.0
    clause_bonus: float = 0.5
    inside_cost: float = 2.0
    """These four are the log odds of a cut at each kind of boundary."""
    beam: float = 11.0
    """A bead whose log posterior is further below 0 is not looked at again."""
    sure: float = 0.75
    longest_doubt: int = 100
    """A less `sure` cut is made only to keep a stretch to so many words."""

    def are_sound(self) -> bool:
        are_positive = min(self.background, self.spread, self.longest_doubt) >= 0.01
        return all(0 <= value < 1e4 for value in self) and are_positive and 0.01 <= self.unexplained < 1
