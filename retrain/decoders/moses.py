"""Moses' configuration, for phrases and for each kind of synchronous grammar."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from retrain.base import limits
from retrain.decoders.folder import Files
from retrain.tables.formats.styles import Shape, parser_numbers
from retrain.tables.plan import TablePlan

NAME = "moses.ini"
_FACTORS = "input-factor=0 output-factor=0"
_CHART, _TREE_INPUT = 3, 8
"""Search algorithms. Under the first, tree input gives no output or has its labels ignored."""
_CHART_SPAN = 20
_SCORES = (0.2, 0.2, 0.2, 0.2)
_WORD, _RULE = -1.0, 0.2


class _Feature(NamedTuple):
    kind: str
    name: str
    arguments: str
    weights: Sequence[float]


def _table(number: int, path: str, weights: Sequence[float], kind: str = "PhraseDictionaryMemory") -> _Feature:
    return _Feature(kind, f"TranslationModel{number}", f"num-features={len(weights)} path={path} {_FACTORS}", weights)


def _scores(shape: Shape) -> list[float]:
    """One weight for each score of a rule: Moses aborts at any other number."""
    root = [0.0] if shape.kind == "ghkm" and not shape.as_moses else []
    return [*_SCORES, *root, *(0.0 for _ in parser_numbers(shape))]


def _search(shape: Shape, files: Files) -> tuple[dict[str, Sequence[object]], list[_Feature]]:
    if shape.kind == "phrases":
        arguments = f"num-features=6 type=wbe-msd-bidirectional-fe-allff path={files.reordering} {_FACTORS}"
        reordering = _Feature("LexicalReordering", "LexicalReordering0", arguments, [0.3] * 6)
        features = [
            _table(0, files.table, _scores(shape)),
            reordering,
            _Feature("Distortion", "Distortion0", "", [0.3]),
        ]
        return {"mapping": ["0 T 0"], "distortion-limit": [6]}, features
    sections: dict[str, Sequence[object]] = {"non-terminals": ["X"], "cube-pruning-pop-limit": [200]}
    if shape.input_tree:
        sections |= {"search-algorithm": [_TREE_INPUT], "inputtype": [3], "mapping": ["0 T 0"]}
        return sections, [_table(0, files.table, _scores(shape), "RuleTable")]
    sections |= {"search-algorithm": [_CHART], "mapping": ["0 T 0", "1 T 1"]}
    sections["max-chart-span"] = [_CHART_SPAN, limits.LONGEST_LENGTH + 2]
    if shape.output_tree:
        sections["unknown-lhs"] = [files.unknown_labels]
    glue = _table(1, files.glue, [-1.0 if shape.output_tree else 1.0])
    # Before tuning, Moses filters each table by the input, and would drop the rules for <s> and </s>.
    return sections, [
        _table(0, files.table, _scores(shape)),
        glue._replace(arguments=f"{glue.arguments} filterable=false"),
    ]


def configuration(plan: TablePlan, files: Files) -> Iterator[str]:
    sections, features = _search(plan.shape, files)
    features += [
        _Feature("KENLM", "LM0", f"factor=0 path={files.lm}", [0.5]),
        _Feature("UnknownWordPenalty", "UnknownWordPenalty0", "", [1.0]),
        _Feature("WordPenalty", "WordPenalty0", "", [_WORD]),
        _Feature("PhrasePenalty", "PhrasePenalty0", "", [_RULE]),
    ]
    sections["feature"] = [f"{each.kind} name={each.name} {each.arguments}".rstrip() for each in features]
    sections["weight"] = [" ".join([f"{each.name}=", *map("{:g}".format, each.weights)]) for each in features]
    for name, values in {"input-factors": [0], **sections}.items():
        yield from (f"[{name}]", *map(str, values), "")


def command(path: str) -> list[str]:
    return ["moses", "-f", path]
