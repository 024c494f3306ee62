"""The one place where a kind of model is chosen. Models load on first use, which keeps --help quick."""

from pkgutil import resolve_name
from typing import Any, NamedTuple

from retrain.base.errors import RetrainError


class ModelKind(NamedTuple):
    home: str
    """Its subclass of `AlignmentModel`."""
    has_forests: bool
    table: str
    """The table of `Parameters` that it reads, besides those of the HMMs and the classifier."""
    takes: tuple[str, ...] = ()
    """The settings of `Training` that only some models have."""

    def load(self) -> Any:
        return resolve_name(self.home)


BOOTSTRAP, TEXT = "bootstrap", "text"
_MAY_KNIGHT = ModelKind("retrain.models.may_knight.model:MayKnightModel", True, "may_knight", ("start", "tolerance"))
KINDS = {
    "guided": ModelKind("retrain.models.guided.model:GuidedModel", True, "guided", ("evidence", "views")),
    "size": _MAY_KNIGHT,
    "plain": _MAY_KNIGHT,
    BOOTSTRAP: ModelKind("retrain.models.sources.hmm.model:HmmModel", False, "hmm"),
    TEXT: ModelKind("retrain.models.text:TextModel", False, "guided", ("evidence", "views")),
}
MODELS = tuple(name for name, kind in KINDS.items() if kind.has_forests)
"""The choices of --model."""


def require_command(name: str, kind: str, command: str) -> None:
    """Refuse the model with this name and kind, unless it belongs to this command, `align` or `realign`."""
    own = "align" if kind == BOOTSTRAP else "realign"
    if own != command:
        raise RetrainError(f"{name}: this is a {kind} model, which {command} does not take; use {own}")
