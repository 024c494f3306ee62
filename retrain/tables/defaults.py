"""The settings that measured best for each decoder and kind of rules. docs/benchmarks.md has the figures."""

from dataclasses import replace
from typing import Any

from retrain.corpus.inputs import Corpus
from retrain.extract.settings import Extraction
from retrain.tables.settings import Table

_TREE_SOURCE: dict[str, Any] = {"binarize": "right"}
_COMPOSING: dict[str, Any] = {"compose": 4, "max_rank": 2, "max_words": 10, "whole_words": 10}
_EXPECTED: dict[str, Any] = {"select": "expected", "threshold": 0.1}
_TOP, _SMOOTHING = 20, 1.0


def prefers_posteriors(inputs: Corpus, rules: Extraction, table: Table) -> bool:
    """Whether a decoder's rules come from the posteriors, where the user has said nothing that needs links."""
    needs_links = rules.moses or rules.spmt or rules.attach != "top" or rules.unary is False or inputs.string_trees
    return bool(table.decoder) and rules.kind == "ghkm" and not needs_links


def with_defaults(inputs: Corpus, rules: Extraction, table: Table) -> tuple[Extraction, Table]:
    """Fill in what the user has left open. Moses' preset counts as a choice of every setting."""
    if not table.decoder or rules.moses:
        return rules, table
    defaults: dict[str, Any] = {}
    if rules.kind == "ghkm":
        defaults |= {} if rules.limits_composing else _COMPOSING
        defaults |= _EXPECTED if rules.weighted and rules.select in (None, "expected") else {}
        defaults |= (
            _TREE_SOURCE if rules.source == "trees" or inputs.string_trees else {"binarize": "right", "max_scope": 3}
        )
    return rules.filled(defaults), replace(
        table, top=table.top or _TOP, smoothing=_SMOOTHING if table.smoothing is None else table.smoothing
    )
