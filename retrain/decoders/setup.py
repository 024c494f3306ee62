"""A table with all that its decoder needs, in the table's folder."""

import logging
import os
import re
import shlex
from dataclasses import replace
from pathlib import Path
from typing import Any

from retrain.base.errors import RetrainError
from retrain.base.files.output import PathLike, write_lines
from retrain.decoders import moses, travatar
from retrain.decoders.folder import RECORD, Files, Treatment, write_treatment
from retrain.engine.session import Session
from retrain.tables.plan import TablePlan
from retrain.tables.settings import Table

logger = logging.getLogger(__name__)
_LM = "lm.arpa"


def _decoder(table: Table) -> Any:
    return {"moses": moses, "travatar": travatar}[table.decoder or ""]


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
    start = path.parent if _has_blank(path.parent) else None
    named = [each and (os.path.relpath(each, start) if start else os.path.abspath(each)) for each in paths]
    for name in named:
        if name and re.search(r"\s", str(name)):
            raise RetrainError(f"{name}: {table.decoder} cannot read a path with a blank; rename or move the file")
    return Files(*(str(name or "") for name in named))


def _has_blank(path: Path) -> bool:
    return re.search(r"\s", os.path.abspath(path)) is not None


def decoder_outputs(table: Table, path: PathLike) -> list[Path]:
    """What `set_up_decoder` will write. What it could not do is refused now."""
    if not table.decoder:
        return []
    if table.lm and not os.path.isfile(table.lm):
        raise RetrainError(f"{table.lm}: no such language model; leave out --lm to add it later")
    if Path(path).suffix in (".bz2", ".xz", ".zst"):
        raise RetrainError(f"{path}: {table.decoder} reads plain and .gz tables; choose another name")
    _files(table, Path(path))
    return [Path(path).with_name(name) for name in (_decoder(table).NAME, RECORD)]


def set_up_decoder(session: Session, plan: TablePlan, path: PathLike) -> None:
    """Write the configuration beside the table at `path`, and tell how to decode."""
    rules = plan.rules
    table = plan.table
    shape = plan.shape
    folder = Path(path).parent
    if not table.decoder:
        return
    decoder = _decoder(table)
    root = session.vocabulary.symbols[session.root] if rules.keep_root else ""
    write_lines(folder / decoder.NAME, decoder.configuration(plan, _files(table, Path(path))))
    sides = (shape.source_tree, shape.target_tree)
    inputs = session.inputs
    write_treatment(
        folder,
        Treatment(
            table.decoder,
            rules.kind,
            *sides,
            root,
            rules.binarize or "none",
            inputs.strip_tags,
            inputs.leaves or "words",
            bool(inputs.unescape),
        ),
    )
    if not table.lm:
        text = shlex.join(["retrain", "prepare", str(folder), "--as", "lm"])
        logger.info("train a language model on the output of `%s TEXT`, and save it as %s", text, folder / _LM)
    prepare = shlex.join(["retrain", "prepare", str(folder)])
    decode = shlex.join(decoder.command(str(folder / decoder.NAME)))
    if _has_blank(folder):
        decode = f"(cd {shlex.quote(str(folder))} && {shlex.join(decoder.command(decoder.NAME))})"
    logger.info("to translate:")
    logger.info("%s", f"  {prepare} {'TREES' if shape.source_tree else 'TEXT'} | {decode} | {prepare} --as text")
