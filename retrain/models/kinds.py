"""The one place where a kind of model is chosen. Models load on first use, which keeps --help quick."""

from pkgutil import resolve_name
from typing import Any, NamedTuple


class Kind(NamedTuple):
    home: str
    """Its subclass of `Model`."""
    has_forests: bool
    takes: tuple[str, ...] = ()
    """The settings of `Training` that only some models have."""

    def load(self) -> Any:
        return resolve_name(self.home)


BOOTSTRAP, TEXT = "bootstrap", "text"
_PAPER = Kind("retrain.models.may_knight.model:PaperModel", True, ("start", "tolerance"))
KINDS = {
    "guided": Kind("retrain.models.guided.model:GuidedModel", True, ("evidence",)),
    "size": _PAPER,
    "plain": _PAPER,
    BOOTSTRAP: Kind("retrain.models.hmm.model:HmmModel", False),
    TEXT: Kind("retrain.models.text:TextModel", False, ("evidence",)),
}
MODELS = tuple(name for name, kind in KINDS.items() if kind.has_forests)
"""The choices of --model."""
