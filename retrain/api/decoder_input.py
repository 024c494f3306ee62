"""Passing text to and from a decoder."""

import logging
import shlex
from pathlib import Path
from typing import Any

from retrain.api.arguments import Strings, Trees, is_tree, source_of, tree_line, words_line
from retrain.base.checks import check_choice
from retrain.base.files.output import PathLike, check_outputs, write_lines
from retrain.corpus.formats.interface import TEXT
from retrain.corpus.inputs import paths_of
from retrain.corpus.opening import announce, check_formats, recognise
from retrain.corpus.parsing import parsed
from retrain.corpus.sentences import Reading
from retrain.decoders.conversion import restored_lines, text_lines, tree_lines
from retrain.decoders.folder import Treatment, read_treatment
from retrain.decoders.relocation import configuration_in
from retrain.decoders.usage import check_language_models, tell_how_to_translate
from retrain.restructuring.model import FILE_NAME, load_restructurer
from retrain.tables.settings import ROLES

logger = logging.getLogger(__name__)


def prepare(
    folder: PathLike,
    source: "Trees | Strings" = "-",
    output: PathLike = "-",
    *,
    role: str = "input",
    format: str | None = None,
    encoding: str = "utf-8",
) -> None:
    """Pass trees or text to or from a decoder, as `retrain prepare` does.

    Args:
        folder: The folder of a table that was written for a decoder.
        source: Trees, text or the decoder's output: a path, or an item for each sentence as in `corpus_of`.
        output: The path to write, or "-" for standard output.
        role: What to write: the decoder's "input", text for its "lm", or its output as plain "text". "config"
            reads nothing, and points the configuration of a moved folder at its new place.
        format: The name of the input's format, in place of the guess.
        encoding: The encoding of the input.
    """
    check_choice("role", role, ROLES)
    folder = Path(folder)
    treatment = read_treatment(folder)
    if role == "config":
        configuration = configuration_in(folder, treatment.decoder)
        configuration.point_here()
        logger.info("%s now names the files in its own folder", configuration.path)
        check_language_models(folder, treatment)
        tell_how_to_translate(folder, treatment)
        return
    wants_trees = role == "input" and treatment.source_tree
    lines = source_of("input", source, tree_line if wants_trees else _leaves_line)
    check_outputs([output], paths_of([lines]))
    if role == "text":
        write_lines(output, restored_lines(lines, treatment))
        return
    if role == "input":
        _check_configuration(folder, treatment)
    formats = {"input": format} if format else {}
    check_formats(formats, ["input"])
    reading = Reading(encoding, formats, treatment.leaves, treatment.unescape or None, treatment.strip_tags)
    # Text of the side that was parsed must be cut as the parser cuts it.
    is_parsed = bool(treatment.parse) and (role == "input") == (treatment.source == "trees")
    reading = reading._replace(tokenize=treatment.tokenize or is_parsed)
    opened = recognise(lines, "input", "trees" if wants_trees and not is_parsed else "words", reading)
    if is_parsed and opened.format.holds == TEXT:
        opened = parsed(opened, treatment.parse)
    announce([opened])
    if wants_trees:
        restructurer = load_restructurer(folder / FILE_NAME) if treatment.restructures else None
        write_lines(output, tree_lines(opened, reading, treatment, restructurer))
    else:
        write_lines(output, text_lines(opened, reading, treatment))


def _leaves_line(item: Any) -> str:
    return tree_line(item) if is_tree(item) else words_line(item)


def _check_configuration(folder: Path, treatment: Treatment) -> None:
    if not (folder / f"{treatment.decoder}.ini").is_file():
        return
    configuration = configuration_in(folder, treatment.decoder)
    if old := configuration.old_place():
        remedy = shlex.join(["retrain", "prepare", str(folder), "--as", "config"])
        logger.warning(
            "%s: it names the files in %s, and not those beside it; run `%s`", configuration.path, old, remedy
        )
    check_language_models(folder, treatment)
