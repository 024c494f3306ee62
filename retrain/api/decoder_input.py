"""Passing text to and from a decoder."""

from retrain.base.checks import check_choice
from retrain.base.files.output import PathLike, check_outputs, write_lines
from retrain.corpus.detection.formats import announce, check_formats, recognise
from retrain.corpus.sentences import Reading
from retrain.decoders.conversion import restored_lines, text_lines, tree_lines
from retrain.decoders.folder import read_treatment
from retrain.tables.settings import ROLES


def prepare(
    folder: PathLike,
    source: PathLike,
    output: PathLike,
    *,
    role: str = "input",
    format: str | None = None,
    encoding: str = "utf-8",
) -> None:
    """Pass trees or text to or from a decoder, as `retrain prepare` does.

    Args:
        folder: The folder of a table that was written for a decoder.
        source: A file of trees or text, or the decoder's output.
        output: The path to write, or "-" for standard output.
        role: What to write: the decoder's "input", text for its "lm", or its output as plain "text".
        format: The name of the input's format, in place of the guess.
        encoding: The encoding of the input.
    """
    check_choice("role", role, ROLES)
    check_outputs([output], [source])
    treatment = read_treatment(folder)
    if role == "text":
        write_lines(output, restored_lines(source))
        return
    formats = {"input": format} if format else {}
    wants_trees = role == "input" and treatment.source_tree
    check_formats(formats, ["input"])
    reading = Reading(encoding, formats, treatment.leaves, treatment.unescape or None, treatment.strip_tags)
    opened = recognise(source, "input", "trees" if wants_trees else "words", reading)
    announce([opened])
    write_lines(output, (tree_lines if wants_trees else text_lines)(opened, reading, treatment))
