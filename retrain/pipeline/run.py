"""Everything in one go: bootstrap, re-alignment, extraction, scoring and the report, into one folder."""

import json
import shutil
from contextlib import ExitStack
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from retrain.base.files import check_outputs, remove_partial_files, write_lines
from retrain.base.version import __version__
from retrain.corpus.inputs import Inputs
from retrain.em.model import save_model
from retrain.em.settings import Settings
from retrain.engine.session import Resources, open_session
from retrain.engine.workspace import hold
from retrain.extract.settings import Extraction
from retrain.pipeline.evaluation import Gold
from retrain.pipeline.explaining import check_gold_length, write_report
from retrain.pipeline.extract import extract
from retrain.pipeline.realign import train_model
from retrain.tables.settings import Table, plan_table

RECORD_VERSION = 1
_WORK = "retrain-work"


def run(
    folder: Path,
    inputs: Inputs,
    settings: Settings,
    rules: Extraction,
    table: Table,
    gold: Gold | None,
    resources: Resources,
) -> None:
    """Without a work folder of the user's, one inside `folder` lasts until the run has succeeded."""
    shape, _ = plan_table(inputs, rules, table)
    if table.format == "moses" and rules.kind != "phrases" and not shape.source_tree:
        table = replace(
            table, glue=folder / "glue.txt", unknown_labels=folder / "unknown-labels.txt" if shape.target_tree else None
        )
    table_name = "table.parquet" if table.format == "parquet" else "table.gz"
    names = ("links.txt", "matrix.txt", "model.npz", table_name, "report.html", "settings.json", "set-aside.txt")
    links, matrix, model, table_path, report, record, set_aside = outputs = [folder / name for name in names]
    gold_links, work = gold.read() if gold else None, folder / _WORK
    resources = replace(resources, work_dir=resources.work_dir or work, set_aside=set_aside)
    with ExitStack() as stack:
        # This lock is held even with a work folder elsewhere, so that two runs never mix their outputs.
        stack.enter_context(hold(folder, ".retrain.lock"))
        check_outputs(
            [*outputs, *table.companions()], [*inputs.paths(), table.test_set, str(gold.source) if gold else None]
        )
        session = stack.enter_context(open_session(inputs, resources))
        check_gold_length(gold_links, session.pairs)
        remove_partial_files(folder)
        result = train_model(session, settings)
        extract(session, rules, table, table_path, realigned=True)
        result.write(links, weighted=False)
        result.write(matrix, weighted=True)
        save_model(result.model(), model)
        write_report(result, gold_links, report)
        described: dict[str, Any] = {
            "inputs": inputs,
            "realignment": settings,
            "extraction": rules.resolved(),
            "table": table,
        }
        contents = {
            "version": RECORD_VERSION,
            "retrain": __version__,
            "pairs": session.pairs,
            "corpus_sha256": session.digest,
        }
        write_lines(
            record,
            [json.dumps(contents | {name: asdict(each) for name, each in described.items()}, indent=1, default=str)],
        )
        session.summarise("used")
        shutil.rmtree(work, ignore_errors=True)
