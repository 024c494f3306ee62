"""What `align` and `realign` do with files: train or load a model, and send the corpus through the pipeline."""

from contextlib import AbstractContextManager
from dataclasses import replace
from typing import Any

from retrain.api.model import Model
from retrain.base.errors import RetrainError
from retrain.base.files.output import check_outputs
from retrain.corpus.inputs import Corpus
from retrain.corpus.problems import Summary
from retrain.corpus.reader import CorpusReader
from retrain.corpus.sampling import training_sample
from retrain.corpus.tokens.units import FILE, output_units
from retrain.engine.reading import open_session
from retrain.engine.runner import open_runner
from retrain.engine.session import Resources, Session
from retrain.models.files import save_model
from retrain.models.interface import AlignmentModel
from retrain.models.jobs import train_model
from retrain.models.kinds import MODELS
from retrain.models.loaded import LoadedModel
from retrain.models.settings import Training
from retrain.pipeline.applier import Applier
from retrain.pipeline.outputs import Outputs, TokenisedFiles, needs_text, paths_in, purpose_of, unit_files
from retrain.pipeline.writing import LineWriter, read_tokenised_files, write_model_and_lexicon, write_outputs
from retrain.pretrained.reference import files_of, open_encoders


def training_session(
    corpus: Corpus, training: Training, resources: Resources, **more: Any
) -> AbstractContextManager[Session]:
    """Open a corpus to train on. Plain text will do, and then gets a model without forests."""
    more["also_read"] = [*more.get("also_read", ()), *files_of(open_encoders(training.encoder))]
    return open_session(corpus, resources, need_trees=training.model in MODELS, text_will_do=True, **more)


def align_files(
    corpus: Corpus,
    outputs: Outputs,
    training: Training,
    model: Model | None,
    start: Model | None,
    sample: int | None,
    resources: Resources,
) -> Summary:
    if given := model or start:
        check_outputs([*paths_in(outputs), resources.set_aside, corpus.parses], given.loaded.files())
    if not model:
        return _train(corpus, outputs, training, start.loaded.model if start else None, sample, resources)
    if start:
        raise RetrainError("--load-model trains nothing, and --start-from trains on; give one of them")
    if sample:
        raise RetrainError("--sample chooses the pairs to train on, and --load-model trains nothing; leave it out")
    if corpus.lessons or corpus.dictionary:
        raise RetrainError("--train-gold and --dictionary are for training; a loaded model learns nothing")
    return _apply(corpus, outputs, model.loaded, training.threshold, resources)


def _apply(
    corpus: Corpus, outputs: Outputs, loaded: LoadedModel, threshold: float | None, resources: Resources
) -> Summary:
    applier = Applier(loaded, purpose_of(outputs), len(corpus.evidence), threshold)
    if outputs.lexicon or resources.work_dir:
        more = {"also_read": unit_files(outputs), "keeps_text": needs_text(outputs)}
        with applier.session(corpus, resources, paths_in(outputs), **more) as session:
            read_tokenised_files(session, outputs)
            write_outputs(session, applier.align_session(session)._replace(model=lambda: loaded.model), outputs)
            return session.summarise("aligned")
    check_outputs([*paths_in(outputs), resources.set_aside, corpus.parses], [*corpus.paths(), *unit_files(outputs)])
    reader, writer = applier.reader(corpus), LineWriter(outputs)
    with open_runner(resources.jobs, resources.scheduler, progress=resources.progress) as runner:
        writer.write(applier.align_corpus(reader, writer, runner, TokenisedFiles(outputs, corpus.encoding)))
    if outputs.model:
        save_model(loaded.model, outputs.model)
    return reader.problems.summarise(reader.pairs, "aligned", resources.set_aside)


def _train(
    corpus: Corpus,
    outputs: Outputs,
    training: Training,
    start: AlignmentModel | None,
    sample: int | None,
    resources: Resources,
) -> Summary:
    # The lexicon is counted on the training pairs, which a file of tokens for all pairs does not fit.
    counts_files = bool(outputs.lexicon) and any(units.kind == FILE for units in output_units(outputs.tokens))
    if sample and counts_files:
        raise RetrainError("--sample does not go with a --lexicon over the tokens of files; leave one of them out")
    only = training_sample(corpus, 0 if counts_files else sample, training.seed)
    keeps_text = needs_text(outputs) and (only is None or bool(outputs.lexicon))
    more: dict[str, Any] = {"purpose": purpose_of(outputs)}
    if start:
        corpus = replace(corpus, tokenize=corpus.tokenize or start.tokenizes)
        more = {"symbols": start.symbols, "purpose": purpose_of(outputs)._replace(cuts=start.cuts)}
    more |= {"outputs": paths_in(outputs), "also_read": unit_files(outputs), "keeps_text": keeps_text}
    # Trees are most of a shard, which every pass loads. Of `align`, only the classifier looks at them.
    more["keeps_trees"] = training.model in MODELS or bool(corpus.lessons)
    with training_session(corpus, training, resources, only=only, **more) as session:
        if keeps_text:
            read_tokenised_files(session, outputs)
        trained = train_model(session, training, start, only is None or bool(outputs.lexicon))
        if only is None:
            write_outputs(session, trained, outputs)
            return session.summarise("aligned")
        summary = _align_whole_corpus(session, trained.model(), outputs)
        write_model_and_lexicon(session, trained, outputs)
        return summary


def _align_whole_corpus(session: Session, model: AlignmentModel, outputs: Outputs) -> Summary:
    """Align all the pairs under the model of the session's sample."""
    assert session.sampled is not None
    inputs = session.inputs
    reader = CorpusReader(inputs, session.has_trees, is_repeated=True, purpose=session.purpose)
    reader.length = int(session.sampled[-1]) + 1
    applier, writer = Applier(LoadedModel(model), session.purpose, len(inputs.evidence)), LineWriter(outputs)
    applier.languages.is_done = True
    writer.keep_in(session, model)
    writer.write(applier.align_corpus(reader, writer, session.runner, TokenisedFiles(outputs, inputs.encoding)))
    return reader.problems.summarise(reader.pairs, "aligned", session.problem_list)
