"""Which rules are extracted."""

from dataclasses import dataclass, replace
from typing import Any

from retrain.base.checks import check_choice, check_count, check_number
from retrain.base.errors import RetrainError
from retrain.corpus.settings import BINARIZATIONS

KINDS = ("ghkm", "phrases", "hiero")
ATTACHMENTS = ("top", "left", "right", "all")
SOURCES = ("strings", "trees")
SELECTIONS = ("best", "all")
UNLIMITED = 1 << 30


@dataclass(frozen=True, kw_only=True)
class Extraction:
    """None stands for a default that `resolved` fills in. docs/extraction.md defines each limit."""

    kind: str = "ghkm"
    source: str | None = None
    """The side that the decoder will translate from: "strings" or "trees"."""
    moses: bool = False
    """Take Moses' defaults, and its ways of counting."""
    weighted: bool | None = None
    """Whether to extract from one weighted matrix per pair. By default, whether the corpus has matrices."""
    select: str | None = None
    threshold: float | None = None
    omega: float = 0.5
    max_phrase: int | None = None
    max_symbols: int = 5
    max_variables: int = 2
    min_gap: int | None = None
    loose: bool | None = None
    compose: int | None = None
    max_size: int | None = None
    max_depth: int | None = None
    max_nodes: int | None = None
    max_scope: int | None = None
    max_height: int | None = None
    unary: bool | None = None
    attach: str = "top"
    spmt: bool = False
    binarize: str = "none"
    keep_root: bool = True

    def __post_init__(self) -> None:
        choices = {"kind": KINDS, "source": SOURCES, "select": SELECTIONS, "attach": ATTACHMENTS}
        for name, among in (choices | {"binarize": BINARIZATIONS}).items():
            check_choice(name, getattr(self, name), among)
        for name in ("max_phrase", "max_symbols", "min_gap", "compose", "max_nodes", "max_height"):
            check_count(name, getattr(self, name))
        for name in ("max_variables", "max_size", "max_depth", "max_scope"):
            check_count(name, getattr(self, name), least=0)
        check_number("threshold", self.threshold, 1)
        check_number("omega", self.omega, 1)

    def _check_combination(self) -> None:
        if not self.weighted and (self.select or self.threshold is not None):
            raise RetrainError("--select and --threshold choose among a matrix's phrases; give --matrix")
        if self.weighted and (self.spmt or self.attach != "top" or self.unary is False):
            raise RetrainError("--spmt, --attach and --no-unary need links; give --links in place of --matrix")
        if self.spmt and self.attach == "all":
            raise RetrainError("--spmt needs one attachment; give --attach top, left or right")

    def resolved(self) -> "Extraction":
        self._check_combination()
        defaults: dict[str, Any] = {
            "max_phrase": 10 if self.kind == "hiero" else 7,
            "min_gap": 2 if self.moses else 1,
            "loose": bool(self.moses or self.weighted or self.kind != "hiero"),
            "unary": bool(not self.moses or self.weighted),
        }
        if self.weighted:
            defaults |= (
                {"select": "all", "threshold": 0.2} if self.kind == "phrases" else {"select": "best", "threshold": 0.5}
            )
        if self.moses:
            defaults |= {"max_size": 3, "max_depth": 3, "max_nodes": 15, "max_scope": 3}
        elif (self.compose, self.max_size, self.max_depth, self.max_nodes, self.max_height) == (None,) * 5:
            defaults |= {"max_height": 3} if self.weighted and self.source == "trees" else {"compose": 3}
        limits = dict.fromkeys(("compose", "max_size", "max_depth", "max_nodes", "max_scope", "max_height"), UNLIMITED)
        chosen = {name: value for name, value in (limits | defaults).items() if getattr(self, name) is None}
        return replace(self, **chosen)
