"""Settling, before any work, what a table will hold and how it is written."""

from dataclasses import replace
from typing import NamedTuple

from retrain.base.errors import RetrainError
from retrain.base.files.output import PathLike
from retrain.corpus.inputs import Corpus
from retrain.extract.settings import Extraction
from retrain.tables.defaults import prefers_posteriors, with_defaults
from retrain.tables.formats.styles import Shape, Style, style_of
from retrain.tables.settings import Table


class TablePlan(NamedTuple):
    """Its settings have no defaults left."""

    rules: Extraction
    table: Table
    shape: Shape
    style: Style
    bars_bare_variables: bool
    """Whether no rule's input side may be one variable."""

    @property
    def has_word_rules(self) -> bool:
        """Whether every input word gets a rule under every tag."""
        return bool(self.table.back_off) and self.rules.source == "trees"


def plan_table(
    inputs: Corpus, rules: Extraction, table: Table, name: PathLike = "", realigned: bool = False
) -> TablePlan:
    """Refuse settings that do not go together. `name` is the output's.

    If the corpus is `realigned` first, there are both links and posteriors to choose from.
    """
    if table.decoder:
        _check_decoder(inputs, rules, table)
    elif table.lm:
        raise RetrainError("--lm goes into a decoder's configuration; give --decoder")
    format_name = table.format or table.decoder or ("parquet" if str(name).endswith(".parquet") else "moses")
    from_trees = format_name in ("travatar", "tiburon") and rules.kind == "ghkm"
    has_matrices = prefers_posteriors(inputs, rules, table) if realigned else bool(inputs.matrices)
    weighted = has_matrices if rules.weighted is None else rules.weighted
    rules = replace(rules, source=rules.source or ("trees" if from_trees else "strings"), weighted=weighted)
    rules, table = with_defaults(inputs, rules, table)
    resolved = rules.resolved()
    table = replace(table, format=format_name)
    shape = _shape(inputs, rules, table)
    style = style_of(format_name, shape)
    return TablePlan(resolved, table, shape, style, rules.kind == "ghkm" and style.parses_input and not rules.unary)


def _check_decoder(inputs: Corpus, rules: Extraction, table: Table) -> None:
    if table.format not in (None, table.decoder) or table.unscored:
        raise RetrainError(f"{table.decoder} reads scored tables of its own format; leave out --format and --unscored")
    to_trees = rules.kind == "ghkm" and rules.source == "strings" and not inputs.string_trees
    if table.decoder == "travatar" and (rules.kind == "phrases" or to_trees):
        raise RetrainError("travatar translates from trees, or by hierarchical rules; for these, give --decoder moses")


def _shape(inputs: Corpus, rules: Extraction, table: Table) -> Shape:
    is_ghkm = rules.kind == "ghkm"
    from_trees = rules.source == "trees"
    two_trees = bool(inputs.string_trees)
    shape = Shape(
        rules.kind,
        is_ghkm and (from_trees or two_trees),
        is_ghkm and (not from_trees or two_trees),
        len(inputs.trees) + len(inputs.kbest) if is_ghkm else 1,
        table.unscored,
        rules.moses,
        rules.weighted or len(inputs.evidence) > 1 or bool(inputs.nbest),
        table.tree_fragments,
        bool(table.decoder),
    )
    if two_trees and (rules.weighted or rules.spmt or rules.attach != "top" or rules.unary):
        raise RetrainError("--string-trees does not go with --matrix, --spmt, --attach or --unary")
    if table.unscored and (table.min_count or table.count_per_word or table.top or table.smoothing):
        raise RetrainError("pruning and smoothing are for a scored table; leave out --unscored")
    if table.back_off and (table.unscored or not is_ghkm):
        raise RetrainError("--back-off is for a scored table of tree rules; leave it out")
    if (table.glue or table.unknown_labels) and (
        table.format not in ("moses", "stsg", table.decoder) or shape.input_tree or rules.kind == "phrases"
    ):
        raise RetrainError("--glue and --unknown-labels are for Moses' string-to-tree and hierarchical rules")
    if table.reordering and (rules.kind != "phrases" or table.format != "moses" or table.unscored):
        raise RetrainError("--reordering is for a scored table of phrases in Moses' format")
    return shape
