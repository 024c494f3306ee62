"""A table with all that its decoder needs, in the table's folder."""

import logging
import os
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

from retrain.base.errors import RetrainError
from retrain.base.files.output import PathLike, write_lines
from retrain.decoders.folder import RECORD, Files, Treatment, write_treatment
from retrain.decoders.language_model import common_target_words
from retrain.decoders.relocation import has_blank
from retrain.decoders.usage import check_language_models, decoder_module, tell_how_to_translate
from retrain.engine.session import Session
from retrain.restructuring.model import FILE_NAME, Restructurer, save_restructurer
from retrain.tables.pipeline import root_of
from retrain.tables.plan import TablePlan
from retrain.tables.settings import Table
from retrain.tables.tags import corpus_tags

logger = logging.getLogger(__name__)
_LM = "lm.arpa"


def with_auxiliary_files(plan: TablePlan, folder: Path) -> TablePlan:
    """Name the glue rules, labels and reordering table that this kind of table needs, where the user has not."""
    table = plan.table
    shape = plan.shape
    needed = {
        "glue": shape.kind != "phrases" and not shape.source_tree and (table.format == "moses" or table.decoder),
        "unknown_labels": shape.target_tree and not shape.source_tree and table.format == "moses",
        "reordering": shape.kind == "phrases" and table.decoder,
    }
    names = {"glue": "glue.txt", "unknown_labels": "unknown-labels.txt", "reordering": "reordering.gz"}
    paths: dict[str, Any] = {name: getattr(table, name) or folder / names[name] for name in names if needed[name]}
    return plan._replace(table=replace(table, **paths))


def _files(table: Table, path: Path) -> Files:
    """Neither decoder can read a path with a blank. In such a folder, the decoder must be started from it."""
    paths = path, table.lm or path.with_name(_LM), table.glue, table.unknown_labels, table.reordering
    start = path.parent if has_blank(path.parent) else None
    named = [each and (os.path.relpath(each, start) if start else os.path.abspath(each)) for each in paths]
    for name in named:
        if name and re.search(r"\s", str(name)):
            raise RetrainError(f"{name}: {table.decoder} cannot read a path with a blank; rename or move the file")
    return Files(*(str(name or "") for name in named))


def decoder_outputs(table: Table, path: PathLike) -> list[Path]:
    """What `set_up_decoder` will write. What it could not do is refused now."""
    if not table.decoder:
        return []
    if table.lm and os.path.isdir(table.lm):
        raise RetrainError(f"{table.lm}: this is a folder; name the language model's file")
    if Path(path).suffix in (".bz2", ".xz", ".zst"):
        raise RetrainError(f"{path}: {table.decoder} reads plain and .gz tables; choose another name")
    _files(table, Path(path))
    return [Path(path).with_name(name) for name in (decoder_module(table.decoder).NAME, RECORD, FILE_NAME)]


def set_up_decoder(session: Session, plan: TablePlan, path: PathLike, restructurer: Restructurer | None) -> None:
    """Write the configuration beside the table at `path`, and tell how to decode."""
    rules = plan.rules
    table = plan.table
    shape = plan.shape
    folder = Path(path).parent
    if not table.decoder:
        if restructurer and rules.source == "trees":
            logger.warning("this table fits only re-structured trees; with --decoder, `retrain prepare` makes them")
        return
    if restructurer:
        save_restructurer(restructurer, folder / FILE_NAME)
    target_words = common_target_words(session, table.decoder, into_trees=rules.source == "strings")
    decoder = decoder_module(table.decoder)
    root = session.vocabulary.symbols[root_of(session, rules)]
    write_lines(folder / decoder.NAME, decoder.configuration(plan, _files(table, Path(path))))
    sides = (shape.source_tree, shape.target_tree)
    inputs = session.inputs
    treatment = Treatment(
        table.decoder,
        rules.kind,
        *sides,
        root,
        rules.binarize or "none",
        inputs.strip_tags,
        inputs.leaves or "words",
        bool(inputs.unescape),
        bool(restructurer) and rules.source == "trees",
        dict(session.entities),
        target_words,
        inputs.tokenize,
        inputs.parse or "",
        rules.source or "",
        corpus_tags(session) if plan.has_word_rules else [],
    )
    write_treatment(folder, treatment)
    check_language_models(folder, treatment, logging.WARNING if table.lm else logging.INFO)
    tell_how_to_translate(folder, treatment)
