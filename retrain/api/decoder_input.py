"""Passing text to and from a decoder."""

import logging
import os
from pathlib import Path

from retrain.api.arguments import Strings, Trees, input_of, text_line, tree_line
from retrain.base.checks import check_choice
from retrain.base.errors import RetrainError
from retrain.base.files.output import PathLike, check_outputs, write_lines
from retrain.corpus.formats.interface import TEXT
from retrain.corpus.inputs import paths_of
from retrain.corpus.opening import announce, check_formats, recognise, with_escapes_settled
from retrain.corpus.parsing import parsed
from retrain.corpus.purpose import MATCHED, Purpose
from retrain.corpus.sentences import Reading
from retrain.decoders.conversion import restored_lines, text_lines, tree_lines
from retrain.decoders.folder import RECORD, Treatment, find_record, read_treatment
from retrain.decoders.language_model import check_spelling
from retrain.decoders.relocation import configuration_in, own_files
from retrain.decoders.usage import language_models, tell_how_to_translate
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
    force: bool = False,
) -> None:
    """Pass trees or text to or from a decoder, as `retrain prepare` does.

    Args:
        folder: The folder of a table that was written for a decoder, or a table for cdec, Joshua or Tiburon.
        source: Trees, text or the decoder's output: a path, or an item for each sentence as in `corpus_of`.
        role: What to write: the decoder's "input", text for its "lm", or its output as plain "text". "config"
            reads nothing, and points the configuration of a moved folder at its new place.
        format: The name of the input's format, in place of the guess.
        force: Whether to go on though the text or the language model does not seem to suit the table.
    """
    check_choice("role", role, ROLES)
    record = find_record(folder)
    treatment, folder = read_treatment(record), record.parent
    if role == "config":
        configuration = configuration_in(folder, treatment.decoder)
        configuration.point_here()
        logger.info("%s now names the files in its own folder", configuration.path)
        language_models(folder, treatment)
        tell_how_to_translate(folder, treatment)
        return
    wants_trees = role == "input" and treatment.input_tree
    lines = input_of("input", source, tree_line if wants_trees else text_line)
    model = record.with_name(record.name.removesuffix(RECORD) + FILE_NAME)
    check_outputs([output], [*paths_of([lines]), *own_files(record, treatment), model])
    if role == "text":
        write_lines(output, restored_lines(lines, treatment))
        return
    if role == "input" and record.name == RECORD and (folder / f"{treatment.decoder}.ini").is_file():
        _check_configuration(folder, treatment, force)
    formats = {"input": format} if format else {}
    check_formats(formats, ["input"])
    is_of_trees = (role == "input") == (treatment.input_side == "trees")
    # Text of the side that was parsed must be cut as the parser cuts it.
    is_parsed = bool(treatment.parse) and is_of_trees
    reading = Reading(
        encoding,
        formats,
        treatment.leaves,
        None if treatment.may_unescape else treatment.unescape,
        treatment.strip_tags,
        tokenize=treatment.tokenize or is_parsed,
        purpose=Purpose(MATCHED, cuts=(treatment.cuts[is_of_trees],) * 2),
        force=force,
        keeps_features=treatment.keeps_features,
    )
    opened = recognise(lines, "input", "trees" if wants_trees and not is_parsed else "words", reading)
    (opened,) = with_escapes_settled([opened], writes_table=True)
    if is_parsed and opened.format.holds == TEXT:
        opened = parsed(opened, treatment.parse)
    announce([opened])
    if wants_trees:
        restructurer = load_restructurer(model) if treatment.restructures else None
        write_lines(output, tree_lines(opened, opened.file.reading, treatment, restructurer))
    else:
        write_lines(output, text_lines(opened, treatment))


def _check_configuration(folder: Path, treatment: Treatment, force: bool) -> None:
    configuration = configuration_in(folder, treatment.decoder)
    if old := configuration.old_place():
        if os.access(folder, os.W_OK):
            configuration.point_here()
            logger.info("%s named the files in %s, and now names those beside it", configuration.path, old)
        elif not force:
            cause = f"it names the files in {old}, and cannot be rewritten"
            remedy = "copy the folder to a place that you may write, or give --force to decode with those files"
            raise RetrainError(f"{configuration.path}: {cause}; {remedy}")
    for path in language_models(folder, treatment):
        check_spelling(path, () if force else treatment.output_words, folder)
