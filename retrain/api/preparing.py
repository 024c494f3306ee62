"""Passing text to and from a decoder."""

from retrain.base.checks import check_choice
from retrain.base.files import PathLike, check_outputs, write_lines
from retrain.decoders.folder import read_treatment
from retrain.decoders.preparing import restored_lines, text_lines, tree_lines
from retrain.tables.settings import ROLES


def prepare(
    folder: PathLike, source: PathLike, output: PathLike, *, role: str = "input", encoding: str = "utf-8"
) -> None:
    """`retrain prepare`, for the table in `folder`.

    The `role` of the result is the decoder's "input", text for its "lm", or its output as plain "text".
    """
    check_choice("role", role, ROLES)
    check_outputs([output], [source])
    treatment = read_treatment(folder)
    if role == "text":
        lines = restored_lines(source)
    else:
        lines = (tree_lines if role == "input" and treatment.source_tree else text_lines)(source, encoding, treatment)
    write_lines(output, lines)
