"""A table with all that its decoder needs, in the table's folder."""

import logging
import os
import re
import shlex
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from retrain.base.errors import RetrainError
from retrain.base.files.output import PathLike, is_stream, write_lines
from retrain.decoders.folder import AUXILIARY, RECORD, Files, Treatment, beside, write_treatment
from retrain.decoders.language_model import check_spelling, common_output_words
from retrain.decoders.relocation import files_of_table, has_blank
from retrain.decoders.usage import decoder_module, language_models, tell_how_to_translate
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
        "glue": shape.kind != "phrases" and not shape.input_tree and (table.format == "moses" or table.decoder),
        "unknown_labels": shape.output_tree and not shape.input_tree and table.format == "moses",
        "reordering": shape.kind == "phrases" and table.decoder,
    }
    paths: dict[str, Any] = {
        name: getattr(table, name) or folder / file for name, file in AUXILIARY.items() if needed[name]
    }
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


def _needs_preparing(plan: TablePlan, path: PathLike | None) -> bool:
    """Whether input must have the table's own escapes or brackets. Moses and Travatar have tools for their escapes."""
    is_special = plan.table.format in ("cdec", "joshua", "tiburon") or (
        plan.rules.restructures and plan.rules.source == "trees"
    )
    return bool(plan.table.decoder or (is_special and path and not is_stream(path)))


def decoder_outputs(plan: TablePlan, path: PathLike | None) -> list[Path]:
    """What `set_up_decoder` will write. What it could not do is refused now."""
    table = plan.table
    if not (path and _needs_preparing(plan, path)):
        return []
    own = [beside(path, name, bool(table.decoder)) for name in (RECORD, FILE_NAME)]
    if not table.decoder:
        return own
    if table.lm and os.path.isdir(table.lm):
        raise RetrainError(f"{table.lm}: this is a folder; name the language model's file")
    if Path(path).suffix in (".bz2", ".xz", ".zst"):
        raise RetrainError(f"{path}: {table.decoder} reads plain and .gz tables; choose another name")
    _files(table, Path(path))
    return [Path(path).with_name(decoder_module(table.decoder).NAME), *own]


def _output_words(session: Session, plan: TablePlan) -> list[str]:
    return (
        common_output_words(session, plan.table.decoder, plan.rules.source == "strings") if plan.table.decoder else []
    )


def check_language_model(session: Session, plan: TablePlan, path: PathLike) -> None:
    """Before the work: refuse an --lm that spells its words unlike the table."""
    if plan.table.lm and not session.inputs.force:
        check_spelling(Path(plan.table.lm), _output_words(session, plan), Path(path).parent)


def _treatment(session: Session, plan: TablePlan, restructures: bool) -> Treatment:
    rules, inputs = plan.rules, session.inputs
    reads_trees = plan.shape.input_tree and not plan.style.parses_input
    return Treatment(
        decoder=plan.table.format or "",
        kind=rules.kind,
        input_tree=reads_trees,
        output_tree=plan.shape.output_tree,
        root=session.vocabulary.symbols[root_of(session, rules)],
        binarize=rules.binarize or "none",
        strip_tags=inputs.strip_tags,
        leaves=inputs.leaves or "words",
        unescape=bool(inputs.unescape),
        restructures=restructures and reads_trees and rules.source == "trees",
        entities=dict(session.entities),
        output_words=_output_words(session, plan),
        tokenize=inputs.tokenize,
        parse=inputs.parse or "",
        input_side=rules.source or "",
        tags=corpus_tags(session) if plan.has_word_rules else [],
        cuts=list(session.cuts),
        may_unescape=inputs.unescape is None,
        keeps_features=False,
    )


def set_up_decoder(
    session: Session, plan: TablePlan, path: PathLike, restructurer: Restructurer | None, also: Sequence[Path] = ()
) -> None:
    """Replace the earlier files of the table at `path`, and those `also`, by its own. Tell how to decode."""
    path, table = Path(path), plan.table
    if is_stream(path):
        return
    needed = [*decoder_outputs(plan, path), *table.companions(), *session.inputs.paths(), table.lm, table.test_set]
    kept = {os.path.realpath(each) for each in needed if each}
    model, record = (beside(path, name, bool(table.decoder)) for name in (FILE_NAME, RECORD))
    for stale in (*files_of_table(path), *also):
        if os.path.realpath(stale) not in kept or (stale == model and not restructurer):
            stale.unlink(missing_ok=True)
    if not _needs_preparing(plan, path):
        return
    if restructurer:
        save_restructurer(restructurer, model)
    write_treatment(record, treatment := _treatment(session, plan, bool(restructurer)))
    if table.decoder:
        decoder = decoder_module(table.decoder)
        write_lines(path.with_name(decoder.NAME), decoder.configuration(plan, _files(table, path)))
        language_models(path.parent, treatment)
        tell_how_to_translate(path.parent, treatment)
    else:
        logger.info("`%s FILE` makes input for this table", shlex.join(["retrain", "prepare", str(path)]))
