"""Which rules are extracted."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from retrain.base.checks import check_choice, check_count, check_number
from retrain.base.errors import RetrainError
from retrain.corpus.settings import BINARIZATIONS

KINDS = ("ghkm", "phrases", "hiero")
ATTACHMENTS = ("top", "left", "right", "all")
SOURCES = ("strings", "trees")
SELECTIONS = ("best", "all", "expected")
RESTRUCTURINGS = ("none", "head", "learned")
FINER = ("max_rank", "max_words", "whole_words", "budget", "compose_spmt", "min_posterior", "restructure")
"""Finer settings of tree rules. Their defaults are tuned, so a work folder follows a change of them."""
UNLIMITED = 1 << 30
LONGEST_PHRASE = 7
MIN_POSTERIOR = 1e-4
"""Of a rule's fragment in a parse forest."""
BUDGET = 100
"""Rules per node, under --select all and for any pair that would otherwise pass the limit on rules."""


@dataclass(frozen=True, kw_only=True)
class Extraction:
    """Which rules are extracted. None stands for a default that depends on the other settings."""

    kind: str = "ghkm"
    """Tree rules ("ghkm"), "phrases", or hierarchical rules ("hiero")."""
    source: str | None = None
    """The side that the decoder will translate from: "strings" or "trees"."""
    moses: bool = False
    """Whether to take Moses' limits and its ways of counting, as `--preset moses` does."""
    weighted: bool | None = None
    """Whether to extract from one weighted matrix per pair. By default, whether the corpus has matrices."""
    select: str | None = None
    """From a matrix, keep each source span's "best" target span, "all" of them, or a tree's "expected" rules."""
    threshold: float | None = None
    """From a matrix, the least fractional count. By default 0.5, 0.2 for phrases, and 0.1 for "expected"."""
    omega: float = 0.5
    """For "best": the weight of the count against the lexical weight."""
    max_phrase: int | None = None
    """The most words in a phrase, an initial phrase or an SPMT phrase. By default 7, and 10 for "hiero"."""
    max_symbols: int = 5
    """The most words and variables on the source side of a hierarchical rule."""
    max_variables: int = 2
    """The most variables in a hierarchical rule."""
    min_gap: int | None = None
    """The fewest source words that a variable of a hierarchical rule stands for. By default 1."""
    loose: bool | None = None
    """Whether a phrase may have unaligned words at its edges. By default yes, except for "hiero" from links."""
    compose: int | None = None
    """The most minimal rules in one tree rule. By default 3, unless another limit on composing is given."""
    max_size: int | None = None
    """The most expanded nodes in a composed rule, preterminals aside."""
    max_depth: int | None = None
    """The most such nodes on one path of a composed rule."""
    max_nodes: int | None = None
    """The most labelled nodes in a composed rule, variables included."""
    max_scope: int | None = None
    """The most edges of variables that touch no word in a rule's string."""
    max_height: int | None = None
    """The most levels of labelled nodes in a rule."""
    unary: bool | None = None
    """Whether to cut at a node that has all of its parent's words."""
    attach: str = "top"
    """Where unaligned words go: to the "top" rule that spans them, to the "left", to the "right", or "all" ways."""
    spmt: bool | None = None
    """Whether to add, for each phrase that the links allow, the smallest rule that has all of it as words."""
    binarize: str | None = None
    """Binarise the trees: "none", "left" or "right"."""
    keep_root: bool = True
    """Whether to keep a labelled wrapper such as ROOT."""
    max_rank: int | None = None
    """The most variables in a tree rule."""
    max_words: int | None = None
    """The most words on either side of a tree rule."""
    whole_words: int | None = None
    """Add the rule without variables of each node with up to so many leaves."""
    budget: int | None = None
    """From a matrix, the most rules of one node. By default 100 for "all"."""
    compose_spmt: bool | None = None
    """Whether to compose the SPMT rules as minimal rules are composed."""
    min_posterior: float | None = None
    """Skip the fragments of a parse forest that are less likely than this. By default 0.0001."""
    restructure: str | None = None
    """Give the trees new nodes and labels: "none", outward from the "head", or as "learned" from the links. By default
    "learned" for a decoder's table, unless it is cut from parse forests or `binarize` is given, and otherwise "none".
    """

    def __post_init__(self) -> None:
        choices = {"kind": KINDS, "source": SOURCES, "select": SELECTIONS, "attach": ATTACHMENTS}
        for name, among in (choices | {"binarize": BINARIZATIONS, "restructure": RESTRUCTURINGS}).items():
            check_choice(name, getattr(self, name), among)
        for name in (
            "max_phrase",
            "max_symbols",
            "min_gap",
            "compose",
            "max_nodes",
            "max_height",
            "max_words",
            "budget",
        ):
            check_count(name, getattr(self, name))
        for name in ("max_variables", "max_size", "max_depth", "max_scope", "max_rank", "whole_words"):
            check_count(name, getattr(self, name), least=0)
        check_number("threshold", self.threshold, 1)
        check_number("min_posterior", self.min_posterior, 1)
        check_number("omega", self.omega, 1)

    def _check_combination(self) -> None:
        if not self.weighted and (self.select or self.threshold is not None or self.budget):
            raise RetrainError("--select, --threshold and --budget choose among a matrix's phrases; give --matrix")
        if self.weighted and (self.spmt or self.attach != "top" or self.unary is False):
            raise RetrainError("--spmt, --attach and --no-unary need links; give --links in place of --matrix")
        if self.kind != "ghkm" and self.restructure:
            raise RetrainError("--restructure changes the trees, which only ghkm uses; leave it out")
        if self.kind != "ghkm" and (self.select == "expected" or any(getattr(self, name) for name in FINER)):
            raise RetrainError("--select expected, --budget, --min-posterior and the limits on tree rules are for ghkm")
        if self.compose_spmt and not self.spmt:
            raise RetrainError("--compose-spmt composes the rules of --spmt; give both")
        if self.spmt and self.attach == "all":
            raise RetrainError("--spmt needs one attachment; give --attach top, left or right")

    def resolved(self) -> "Extraction":
        self._check_combination()
        defaults: dict[str, Any] = {
            "binarize": "none",
            "spmt": False,
            "max_phrase": 10 if self.kind == "hiero" else LONGEST_PHRASE,
            "min_gap": 2 if self.moses else 1,
            "loose": bool(self.moses or self.weighted or self.kind != "hiero"),
            "unary": bool(not self.moses or self.weighted),
        }
        if self.weighted:
            defaults |= (
                {"select": "all", "threshold": 0.2} if self.kind == "phrases" else {"select": "best", "threshold": 0.5}
            )
        if self.kind == "ghkm" and self.select == "all":
            defaults["budget"] = BUDGET
        if self.select == "expected":
            defaults["threshold"] = 0.1
        if self.moses:
            defaults |= {"max_size": 3, "max_depth": 3, "max_nodes": 15, "max_scope": 3}
        elif not self.limits_composing:
            defaults |= {"max_height": 3} if self.weighted and self.source == "trees" else {"compose": 3}
        limits = dict.fromkeys(("compose", "max_size", "max_depth", "max_nodes", "max_scope", "max_height"), UNLIMITED)
        return self.filled(limits | defaults)

    @property
    def restructures(self) -> bool:
        return self.restructure not in (None, "none")

    @property
    def limits_composing(self) -> bool:
        return (self.compose, self.max_size, self.max_depth, self.max_nodes, self.max_height) != (None,) * 5

    def filled(self, defaults: Mapping[str, Any]) -> "Extraction":
        return replace(self, **{name: value for name, value in defaults.items() if getattr(self, name) is None})


def uses_matrix_code(rules: Extraction) -> bool:
    """Return whether tree rules need the sums over the alignment matrix, which are compiled only where they do."""
    return bool(rules.weighted or rules.spmt)
