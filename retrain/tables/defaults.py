"""The settings that measured best for each decoder and kind of rules. docs/experiments.md has the figures."""

from collections.abc import Set
from dataclasses import replace
from typing import Any

from retrain.base.errors import RetrainError
from retrain.corpus.inputs import Corpus
from retrain.corpus.settings import DEPENDENCIES, FORESTS
from retrain.extract.settings import Extraction
from retrain.tables.settings import Table

_TREE_RULES: dict[str, Any] = {"binarize": "right", "max_rank": 2, "max_words": 10}
_COMPOSING: dict[str, Any] = {"compose": 4, "whole_words": 10}
_TABLE: dict[str, Any] = {"top": 20, "smoothing": 1.0}
_COUNT_PER_WORD = 0.15
_RESTRUCTURED: dict[str, Any] = {"smoothing": 2.0, "count_per_word": 0.0}


def prefers_posteriors(inputs: Corpus, rules: Extraction, table: Table) -> bool:
    """Whether a decoder's rules come from the posteriors, where the user has said nothing that needs links."""
    needs_links = rules.moses or rules.spmt or rules.attach != "top" or rules.unary is False or inputs.string_trees
    return bool(table.decoder) and rules.kind == "ghkm" and not needs_links


def for_parses(rules: Extraction, table: Table, parse_kinds: Set[str]) -> tuple[Extraction, Table]:
    """Settle --restructure and --back-off, once the corpus has shown what kinds of parse it has.

    On re-structured trees, back-off gains only where it brings finer labels to an input of dependencies.
    """
    if rules.restructures and FORESTS in parse_kinds:
        raise RetrainError("--restructure takes trees, and these are parse forests; give their best trees")
    if not table.decoder or rules.kind != "ghkm" or rules.moses:
        return rules, table
    if rules.binarize is None and FORESTS not in parse_kinds:
        rules = rules.filled({"restructure": "learned"})
    from_trees = rules.source == "trees" if rules.source else table.decoder == "travatar"
    if table.back_off is None and rules.restructures and not (from_trees and parse_kinds == {DEPENDENCIES}):
        table = replace(table, back_off=False)
    return rules, table


def with_defaults(inputs: Corpus, rules: Extraction, table: Table) -> tuple[Extraction, Table]:
    """Fill in what the user has left open. Moses' preset counts as a choice of every setting."""
    if not table.decoder or rules.moses:
        return rules, table
    if rules.kind == "ghkm":
        rules = rules.filled(_TREE_RULES | ({} if rules.limits_composing else _COMPOSING))
        if rules.weighted:
            rules = rules.filled({"select": "expected"})
        elif rules.compose != 1 and rules.attach != "all" and not inputs.string_trees and rules.spmt is not False:
            rules = rules.filled({"spmt": True, "compose_spmt": True})
    defaults: dict[str, Any] = _TABLE | ({"count_per_word": _COUNT_PER_WORD} if rules.select == "expected" else {})
    defaults |= {"back_off": True} if rules.kind == "ghkm" else {}
    defaults |= _RESTRUCTURED if rules.restructures else {}
    return rules, replace(table, **{name: value for name, value in defaults.items() if getattr(table, name) is None})
