"""How extracted rules are scored and written."""

from dataclasses import dataclass

from retrain.base.errors import RetrainError
from retrain.base.files import PathLike
from retrain.corpus.inputs import Inputs
from retrain.extract.settings import Extraction
from retrain.tables.formats import Shape, Style, style_of


@dataclass(frozen=True, kw_only=True)
class Table:
    format: str = "moses"
    unscored: bool = False
    tree_fragments: bool = False
    min_count: float = 0.0
    top: int | None = None
    test_set: PathLike | None = None
    memory: int = 800
    """Megabytes for sorting. What does not fit goes to disk."""
    glue: PathLike | None = None
    unknown_labels: PathLike | None = None
    lexicon: PathLike | None = None
    """A prefix, for .f2e and .e2f."""

    def companions(self) -> list[PathLike | None]:
        return [self.glue, self.unknown_labels, *(f"{self.lexicon}.{way}" for way in ("f2e", "e2f") if self.lexicon)]


def plan_table(inputs: Inputs, rules: Extraction, table: Table) -> tuple[Shape, Style]:
    """Refuse, before any work, settings that do not go together."""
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
    return shape, style_of(table.format, shape)
