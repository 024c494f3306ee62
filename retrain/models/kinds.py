"""The one place where a kind of model is chosen. Models load on first use, which keeps --help quick."""

from pkgutil import resolve_name
from typing import Any, NamedTuple


class ModelKind(NamedTuple):
    home: str
    """Its class, which is or extends `AlignmentModel`."""
    has_forests: bool
    table: str
    """The table of `Parameters` that it reads, besides those of the HMMs and the classifier."""
    takes: tuple[str, ...] = ()
    """The settings of `Training` that only some models have."""

    @property
    def is_mixed(self) -> bool:
        """Whether it mixes all the components. The others start from one pair of HMMs or from the user's links."""
        return "evidence" in self.takes

    def load(self) -> Any:
        return resolve_name(self.home)


BOOTSTRAP, TEXT, CUSTOM = "bootstrap", "text", "custom"
_MIX_ALONE = "retrain.models.interface:AlignmentModel"
_MAY_KNIGHT = ModelKind("retrain.models.may_knight.model:MayKnightModel", True, "may_knight", ("start", "tolerance"))
KINDS = {
    "guided": ModelKind("retrain.models.guided.model:GuidedModel", True, "guided", ("evidence", "views", "encoder")),
    "size": _MAY_KNIGHT,
    "plain": _MAY_KNIGHT,
    CUSTOM: _MAY_KNIGHT._replace(takes=()),
    BOOTSTRAP: ModelKind(_MIX_ALONE, False, "hmm", ("encoder",)),
    TEXT: ModelKind(_MIX_ALONE, False, "guided", ("evidence", "views", "encoder")),
}
MODELS = tuple(name for name, kind in KINDS.items() if kind.has_forests and name != CUSTOM)
"""The choices of --model."""
