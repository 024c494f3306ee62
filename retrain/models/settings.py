"""What users choose of a model's training."""

from dataclasses import asdict, dataclass
from typing import Any

from retrain.base.checks import check_choice, check_share
from retrain.base.errors import RetrainError
from retrain.corpus.settings import BINARIZATIONS
from retrain.models.kinds import KINDS, MODELS

STARTS = ("counts", "uniform")
_NEUTRAL = {"start": ("counts",), "tolerance": (None,), "evidence": (None, 1)}
"""The values that a model accepts for a setting that it does not take."""


@dataclass(frozen=True, kw_only=True)
class Training:
    """None leaves a setting to the model."""

    model: str = "guided"
    iterations: int | None = None
    tolerance: float | None = None
    binarize: str = "none"
    start: str = "counts"
    evidence: float | None = None
    """The share of the user's links in the guide. 1 replaces the built-in bootstrap."""
    threshold: float | None = None
    """Keep the links with this posterior."""
    seed: int = 0

    def __post_init__(self) -> None:
        check_choice("model", self.model, KINDS if self.model in KINDS else MODELS)
        check_choice("binarize", self.binarize, BINARIZATIONS)
        check_choice("start", self.start, STARTS)
        check_share("evidence", self.evidence)
        check_share("threshold", self.threshold)
        if not all(value is None or 0 <= value < 2**62 for value in (self.iterations, self.tolerance, self.seed)):
            raise RetrainError("iterations, tolerance and seed must be numbers from 0 up")
        for name, neutral in _NEUTRAL.items():
            if name not in KINDS[self.model].takes and getattr(self, name) not in neutral:
                models = " and ".join(model for model, kind in KINDS.items() if name in kind.takes and kind.has_forests)
                raise RetrainError(f"--{name} is for --model {models}")

    def to_json(self) -> dict[str, Any]:
        """As models, work folders and settings.json hold them. The names are also the public keywords."""
        return asdict(self)
