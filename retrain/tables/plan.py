"""Settling, before any work, what a table will hold and how it is written."""

from dataclasses import replace
from typing import NamedTuple

from retrain.base.errors import RetrainError
from retrain.base.files import PathLike
from retrain.corpus.inputs import Corpus
from retrain.extract.settings import Extraction
from retrain.tables.formats import Shape, Style, style_of
from retrain.tables.settings import Table


class TablePlan(NamedTuple):
    """Its settings have no defaults left."""

    rules: Extraction
    table: Table
    shape: Shape
    style: Style


def plan_table(inputs: Corpus, rules: Extraction, table: Table, name: PathLike = "") -> TablePlan:
    """Refuse settings that do not go together. `name` is the output's."""
    format_name = table.format or ("parquet" if str(name).endswith(".parquet") else "moses")
    from_trees = format_name in ("travatar", "tiburon") and rules.kind == "ghkm"
    weighted = bool(inputs.matrices) if rules.weighted is None else rules.weighted
    rules = replace(rules, source=rules.source or ("trees" if from_trees else "strings"), weighted=weighted)
    resolved, table = rules.resolved(), replace(table, format=format_name)
    shape = _shape(inputs, rules, table)
    return TablePlan(resolved, table, shape, style_of(format_name, shape))


def _shape(inputs: Corpus, rules: Extraction, table: Table) -> Shape:
    is_ghkm, from_trees, two_trees = rules.kind == "ghkm", rules.source == "trees", bool(inputs.string_trees)
    shape = Shape(
        rules.kind,
        is_ghkm and (from_trees or two_trees),
        is_ghkm and (not from_trees or two_trees),
        len(inputs.trees) + len(inputs.kbest) if is_ghkm else 1,
        table.unscored,
        rules.moses,
        rules.weighted or len(inputs.evidence) > 1 or bool(inputs.nbest),
        table.tree_fragments,
    )
    if two_trees and (rules.weighted or rules.spmt or rules.attach != "top" or rules.unary):
        raise RetrainError("--string-trees does not go with --matrix, --spmt, --attach or --unary")
    if table.unscored and (table.min_count or table.top):
        raise RetrainError("--min-count and --top prune a scored table; leave out --unscored")
    if (table.glue or table.unknown_labels) and (
        table.format not in ("moses", "stsg") or shape.source_tree or rules.kind == "phrases"
    ):
        raise RetrainError("--glue and --unknown-labels are for Moses' string-to-tree and hierarchical rules")
    return shape
