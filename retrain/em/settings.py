"""What decides the result of a re-alignment."""

from dataclasses import dataclass

from retrain.base.errors import RetrainError

MODELS = ("guided", "size", "plain")
BINARIZATIONS = ("none", "left", "right")
STARTS = ("counts", "uniform")
GUIDED_ITERATIONS = 2
MOST_ITERATIONS = 10
TOLERANCE = 1e-4
EVIDENCE = 0.1
THRESHOLD = 0.5


@dataclass(frozen=True, kw_only=True)
class Settings:
    model: str = "guided"
    iterations: int | None = None
    """None lets `plain` and `size` run until they converge."""
    tolerance: float | None = None
    binarize: str = "none"
    start: str = "counts"
    evidence: float | None = None
    """The share of the user's links in the guide. 1 replaces the built-in bootstrap."""
    threshold: float | None = None
    """Keep the links with this posterior. None gives `plain` and `size` their Viterbi links."""
    seed: int = 0

    def __post_init__(self) -> None:
        for name, choices in (("model", MODELS), ("binarize", BINARIZATIONS), ("start", STARTS)):
            if getattr(self, name) not in choices:
                raise RetrainError(f"{name} must be one of {', '.join(choices)}, not {getattr(self, name)!r}")
        for name in ("evidence", "threshold"):
            if getattr(self, name) is not None and not 0 < getattr(self, name) <= 1:
                raise RetrainError(f"{name} must be above 0 and at most 1")
        if not all(value is None or 0 <= value < 2**62 for value in (self.iterations, self.tolerance, self.seed)):
            raise RetrainError("iterations, tolerance and seed must be numbers from 0 up")
        if self.is_guided and (self.start != "counts" or self.tolerance is not None):
            raise RetrainError("--start and --tolerance are for --model plain and size")
        if not self.is_guided and self.evidence not in (None, 1):
            raise RetrainError("--evidence is for --model guided; plain and size start from your links alone")

    @property
    def is_guided(self) -> bool:
        return self.model == "guided"

    def schedule(self) -> tuple[int, float]:
        """The most iterations, and the relative gain in log likelihood below which to stop sooner."""
        if self.iterations is not None:
            return self.iterations, self.tolerance or 0.0
        if self.is_guided:
            return GUIDED_ITERATIONS, 0.0
        return MOST_ITERATIONS, TOLERANCE if self.tolerance is None else self.tolerance

    def share_of_evidence(self, given: bool) -> float:
        if not given:
            return 0.0
        return (self.evidence or EVIDENCE) if self.is_guided else 1.0

    def cutoff(self) -> float | None:
        return self.threshold or (THRESHOLD if self.is_guided else None)
