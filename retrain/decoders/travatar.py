"""Travatar's configuration."""

from collections.abc import Iterator, Sequence

from retrain.base import limits
from retrain.decoders.folder import Files
from retrain.tables.formats.styles import parser_numbers
from retrain.tables.plan import TablePlan

NAME = "travatar.ini"
_WEIGHTS = {"egfp": 0.25, "egfl": 0.1, "fgep": 0.1, "fgel": 0.1, "lm": 0.5, "p": -0.1, "w": 0.65, "unk": -3.0}
_BACK_OFF_WEIGHTS = {"egfp": 0.27, "egfl": 0.08, "fgel": 0.09}
_TREE_WEIGHTS = {"rootp": 0.0, "parse": 1.0}
"""The second weighs the edges of a parse forest."""
_HIERO_WEIGHTS = {"glue": 0.0}


def configuration(plan: TablePlan, files: Files) -> Iterator[str]:
    weights = _WEIGHTS | {f"parser{number}": 0.0 for number in parser_numbers(plan.shape)}
    sections: dict[str, Sequence[object]] = {"tm_file": [files.table], "lm_file": [files.lm]}
    if plan.shape.input_tree:
        # The decoder binarises its input itself. A mismatch with the table costs BLEU without a warning.
        sections["binarize"] = [plan.rules.binarize]
        weights = weights | _TREE_WEIGHTS | (_BACK_OFF_WEIGHTS if plan.table.back_off else {})
        if plan.shape.output_tree:
            sections["consider_trg"], weights["unmatch_trg"] = ["true"], -1.0
    else:
        sections |= {"tm_file": [files.table, files.glue], "tm_storage": ["fsm"], "in_format": ["word"]}
        sections |= {"binarize": ["none"], "hiero_span_limit": [plan.rules.max_phrase, limits.LONGEST_LENGTH]}
        weights |= _HIERO_WEIGHTS
    # The default search gives the language model the score NaN once its weight is 0, and tuning then loses it.
    sections["search"] = ["cp"]
    sections |= {"pop_limit": [200], "weight_vals": [f"{name}={weight:g}" for name, weight in weights.items()]}
    for name, values in sections.items():
        yield from (f"[{name}]", *map(str, values), "")


def command(path: str) -> list[str]:
    return ["travatar", "-config_file", path]
