"""What users choose of a model's training."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

from retrain.base.checks import check_choice, check_count, check_share
from retrain.base.errors import RetrainError
from retrain.corpus.settings import BINARIZATIONS
from retrain.models.config import Parameters, changes_of, with_changes
from retrain.models.kinds import KINDS, MODELS
from retrain.pretrained.settings import Encoders, encoder_names

STARTS = ("counts", "uniform")
MOST_VIEWS = 8
THRESHOLD = 0.5
"""The posterior that makes a link where the posteriors are sure."""
_NEUTRAL = {"start": ("counts",), "tolerance": (None,), "evidence": (None, 1), "views": (None, 0), "encoder": ((),)}
"""The values that a model accepts for a setting that it does not take."""


@dataclass(frozen=True, kw_only=True)
class Training:
    """How `realign` and `run` train. None leaves a setting to the model."""

    model: str = "guided"
    """The model: "guided", or May & Knight's "size" or "plain"."""
    iterations: int | None = None
    """Run exactly so many iterations of EM, whatever the `parameters` say."""
    tolerance: float | None = None
    """For "plain" and "size": stop once the log likelihood gains less than this fraction of itself."""
    binarize: str = "none"
    """Binarise the trees first: "none", "left" or "right"."""
    start: str = "counts"
    """For "plain" and "size": start from the "counts" of the bootstrap links' rules, or from "uniform" weights."""
    evidence: float | None = None
    """The weight of your own links in the mix. 1 replaces the HMM aligner. By default it is estimated."""
    threshold: float | None = None
    """Keep the links with this posterior. By default the corpus decides, and "plain" and "size" keep Viterbi links."""
    seed: int = 0
    """The seed from which "guided" samples alignments."""
    parameters: Parameters = Parameters()
    """The parameters of the models, as in `--config`."""
    views: int | None = None
    """How many subword views join the word-level HMMs, from 0 to 8. By default the corpus decides."""
    encoder: Encoders = ()
    """A pretrained encoder, or two: "minilm", "mbert", "xlm-r", a name on the Hugging Face Hub, or a folder."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "encoder", encoder_names(self.encoder))
        check_choice("model", self.model, KINDS if self.model in KINDS else MODELS)
        if not isinstance(self.parameters, Parameters):
            raise RetrainError("parameters must be a retrain.Parameters; Parameters.load reads a file")
        check_choice("binarize", self.binarize, BINARIZATIONS)
        check_choice("start", self.start, STARTS)
        check_count("views", self.views, least=0, most=MOST_VIEWS)
        check_share("evidence", self.evidence)
        check_share("threshold", self.threshold)
        if not all(value is None or 0 <= value < 2**62 for value in (self.iterations, self.tolerance, self.seed)):
            raise RetrainError("iterations, tolerance and seed must be numbers from 0 up")
        for name, neutral in _NEUTRAL.items():
            if name not in KINDS[self.model].takes and getattr(self, name) not in neutral:
                models = " and ".join(model for model, kind in KINDS.items() if name in kind.takes and kind.has_forests)
                raise RetrainError(f"--{name} is for --model {models}")

    def to_json(self) -> dict[str, Any]:
        """Return the settings as models and work folders hold them, with only the parameters that were changed."""
        settings = asdict(self)
        del settings["parameters"]
        if self.views is None:
            del settings["views"]
        if not self.encoder:
            del settings["encoder"]
        changes = changes_of(self.parameters)
        return settings | {"parameters": changes} if changes else settings


def restore_training(stored: Mapping[str, Any]) -> Training:
    """The inverse of `Training.to_json`."""
    return Training(**{**stored, "parameters": with_changes(stored.get("parameters", {}))})
