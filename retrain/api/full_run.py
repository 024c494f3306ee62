"""Everything in one go: bootstrap, re-alignment, extraction, scoring and the report, into one folder."""

import json
import logging
from contextlib import ExitStack, suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from retrain.api.file_jobs import training_session
from retrain.api.kernels import compiling_ahead, extraction_kernels, forest_kernels
from retrain.api.model import open_gold
from retrain.base.checks import check_choice
from retrain.base.errors import RetrainError
from retrain.base.files.output import PathLike, check_outputs, remove_partial_files, write_lines
from retrain.base.version import __version__
from retrain.corpus.inputs import Corpus, LinkFile, paths_of
from retrain.corpus.problems import Summary
from retrain.corpus.purpose import NUMBERED, Purpose
from retrain.corpus.sampling import training_sample
from retrain.decoders.folder import AUXILIARY
from retrain.decoders.relocation import files_of_table
from retrain.decoders.setup import check_language_model, decoder_outputs, set_up_decoder, with_auxiliary_files
from retrain.engine.locks import hold
from retrain.engine.reading import open_session
from retrain.engine.session import Resources, Session
from retrain.engine.workspace import SAMPLE, remove_workspace
from retrain.extract.settings import Extraction
from retrain.models.interface import AlignmentModel, Trained
from retrain.models.jobs import train_model
from retrain.models.kinds import MODELS
from retrain.models.loaded import LoadedModel
from retrain.models.settings import Training
from retrain.pipeline.applier import Applier
from retrain.pipeline.outputs import Outputs
from retrain.pipeline.writing import write_outputs
from retrain.pretrained.reference import files_of, open_encoders
from retrain.restructuring.model import Restructurer
from retrain.study.report import write_report
from retrain.tables.defaults import for_parses
from retrain.tables.pipeline import extract
from retrain.tables.plan import TablePlan, plan_table
from retrain.tables.settings import Table

logger = logging.getLogger(__name__)

RECORD_VERSION = 1
_WORK = "retrain-work"
_PURPOSE = Purpose(NUMBERED, writes_table=True)


def run(
    corpus: Corpus,
    folder: PathLike,
    training: Training | None = None,
    extraction: Extraction | None = None,
    table: Table | None = None,
    *,
    gold: LinkFile | PathLike | None = None,
    sample: int | None = None,
    resources: Resources | None = None,
) -> Summary:
    """Align, re-align, extract and score in one go, as `retrain run` does.

    Without a work folder of the user's, one inside `folder` lasts until the run has succeeded.

    Args:
        folder: The folder for the results.
        extraction: Which rules to extract. A `weighted` extraction takes the posteriors. By default, plain text
            gives phrases, or hierarchical rules for Travatar.
        gold: Gold links, which only the report uses.
        sample: Train on so many pairs from all over the corpus, and extract from all. By default, train on all.
    """
    folder = Path(folder)
    training = training or Training()
    resources = resources or Resources()
    check_choice("model", training.model, MODELS)
    table = table or Table()

    def plan_for(rules: Extraction, table: Table) -> TablePlan:
        return with_auxiliary_files(plan_table(corpus, rules, table, realigned=True), folder)

    plan = plan_for(extraction or Extraction(), table)
    names = ("links.txt", "matrix.txt", "model.npz", _table_name(plan.table.format), "report.html", "settings.json")
    links, matrix, model, table_path, report, record = outputs = [folder / name for name in names]
    (gold_links, read) = open_gold(gold)
    work = None if resources.work_dir else folder / _WORK
    corpus = replace(corpus, parses=corpus.parses or folder / "parses.conllu") if corpus.parse else corpus
    resources = replace(
        resources, work_dir=resources.work_dir or work, set_aside=resources.set_aside or folder / "set-aside.txt"
    )
    read += [each for each in (table.test_set, table.lm) if each]

    def written() -> list[PathLike | None]:
        return [*outputs, *plan.table.companions(), *decoder_outputs(plan, table_path)]

    # This lock is held even with a work folder elsewhere, so that two runs never mix their outputs.
    with hold(folder, ".retrain.lock"):
        with ExitStack() as stack:
            stack.enter_context(compiling_ahead([extraction_kernels(plan.rules), forest_kernels(training)], resources))
            read += files_of(open_encoders(training.encoder))
            check_outputs(written(), [*corpus.paths(), *paths_of(read)])
            sampled = _model_of_sample(corpus, training, sample, resources)
            session = stack.enter_context(
                open_session(corpus, resources, written(), also_read=read, text_will_do=True, purpose=_PURPOSE)
            )
            if plan.rules.kind == "ghkm" and not session.has_trees:
                if extraction:
                    cause = (
                        "this is plain text, and tree rules need trees; parse it, or give --extract phrases or hiero"
                    )
                    raise RetrainError(f"{session.target_file}: {cause}")
                plan = plan_for(Extraction(kind="hiero" if plan.table.format == "travatar" else "phrases"), table)
                check_outputs(written(), [*corpus.paths(), *paths_of(read)])
                logger.info("without trees, the table is that of --extract %s", plan.rules.kind)
            else:
                plan = plan_for(*for_parses(extraction or Extraction(), table, session.parse_kinds))
            gold_by_pair = gold_links.for_corpus(session.ids, session.pairs) if gold_links else None
            check_language_model(session, plan, table_path)
            remove_partial_files(folder)
            earlier = _earlier_files(record)
            if sampled:
                result = Applier(LoadedModel(sampled), _PURPOSE, len(corpus.evidence)).align_session(session)
            else:
                result = train_model(session, training)
            restructurer = extract(session, plan, table_path, result.aligned)
            result = _with_restructurer(result, restructurer)
            write_outputs(session, result, Outputs(links, posteriors=matrix, model=model))
            write_report(session, result, gold_by_pair, report)
            write_lines(
                record,
                [
                    json.dumps(
                        _record(session, training, result, plan) | {"sample": sample if sampled else None},
                        indent=1,
                        default=str,
                    )
                ],
            )
            summary = session.summarise("used")
            set_up_decoder(session, plan, table_path, restructurer, [each for each in earlier if each != table_path])
        # Windows cannot delete the work folder until the session has closed its lock file.
        if work:
            remove_workspace(work)
    return summary


def _earlier_files(record: Path) -> list[Path]:
    """Return the table that an earlier run has left in the folder, and the files that go with it."""
    with suppress(OSError, ValueError, LookupError, TypeError):
        table = json.loads(record.read_bytes())["table"]
        path = record.with_name(_table_name(table["format"]))
        own = [record.with_name(file) for name, file in AUXILIARY.items() if Path(table.get(name) or "").name == file]
        return [path, *files_of_table(path), *own]
    return []


def _table_name(format: str | None) -> str:
    return "table.parquet" if format == "parquet" else "table.gz"


def _model_of_sample(
    corpus: Corpus, training: Training, size: int | None, resources: Resources
) -> AlignmentModel | None:
    """Return None if all the pairs are to train. A sample has a work folder of its own, inside that of the run."""
    if (only := training_sample(corpus, size or 0, training.seed)) is None:
        return None
    own = replace(resources, work_dir=Path(resources.work_dir or "", SAMPLE), set_aside=None)
    with training_session(corpus, training, own, only=only, purpose=_PURPOSE) as session:
        return train_model(session, training, aligns=False).model()


def _with_restructurer(result: Trained, restructurer: Restructurer | None) -> Trained:
    return result._replace(model=lambda: replace(result.model(), restructurer=restructurer))


def _record(session: Session, training: Training, result: Trained, plan: TablePlan) -> dict[str, Any]:
    parameters = training.parameters
    if (hmm := result.mixed.mix.hmm) and hmm.fitted:
        parameters = replace(parameters, hmm=hmm.fitted.parameters)
    return {
        "version": RECORD_VERSION,
        "retrain": __version__,
        "pairs": session.pairs,
        "corpus_sha256": session.digest,
        "inputs": asdict(session.inputs),
        "realignment": {name: value for name, value in training.to_json().items() if name != "parameters"},
        "parameters": asdict(parameters),
        "extraction": asdict(plan.rules),
        "table": asdict(plan.table),
    } | ({"sources": described} if (described := result.mixed.mix.describe()) else {})
