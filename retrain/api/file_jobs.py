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
from retrain.models.applier import check_scores
from retrain.models.files import model_digest, save_model
from retrain.models.interface import AlignmentModel
from retrain.models.jobs import apply_model, train_model
from retrain.models.kinds import MODELS
from retrain.models.open_vocabulary import OpenVocabularyModel
from retrain.models.settings import Training
from retrain.pipeline.feeders import Feeder
from retrain.pipeline.outputs import Outputs, TokenisedFiles, needs_text, paths_in, purpose_of, unit_files
from retrain.pipeline.stages import OUTPUT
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
        check_outputs([*paths_in(outputs), resources.set_aside, corpus.parses], given._files())
    if not model:
        return _train(start._as_trained(corpus) if start else corpus, outputs, training, start, sample, resources)
    if start:
        raise RetrainError("--load-model trains nothing, and --start-from trains on; give one of them")
    if sample:
        raise RetrainError("--sample chooses the pairs to train on, and --load-model trains nothing; leave it out")
    if corpus.lessons or corpus.dictionary:
        raise RetrainError("--train-gold and --dictionary are for training; a loaded model learns nothing")
    if outputs.scores:
        check_scores(model._trained, model._name)
    if outputs.lexicon or resources.work_dir:
        more = {"also_read": unit_files(outputs), "keeps_text": needs_text(outputs)}
        with model._session(corpus, resources, paths_in(outputs), purpose_of(outputs), **more) as session:
            read_tokenised_files(session, outputs)
            applied = apply_model(session, model._trained, training.threshold)
            write_outputs(session, applied._replace(model=lambda: model._trained), outputs)
            return session.summarise("aligned")
    check_outputs([*paths_in(outputs), resources.set_aside, corpus.parses], [*corpus.paths(), *unit_files(outputs)])
    reader, feeder = model._open(corpus, purpose_of(outputs), training.threshold)
    writer = LineWriter(outputs)
    with open_runner(resources.jobs, resources.scheduler, progress=resources.progress) as runner:
        writer.write(feeder.corpus(reader, writer, runner, TokenisedFiles(outputs, corpus.encoding)))
    if outputs.model:
        save_model(model._trained, outputs.model)
    return reader.problems.summarise(reader.pairs, "aligned", resources.set_aside)


def _train(
    corpus: Corpus, outputs: Outputs, training: Training, start: Model | None, sample: int | None, resources: Resources
) -> Summary:
    # The lexicon is counted on the training pairs, which a file of tokens for all pairs does not fit.
    counts_files = bool(outputs.lexicon) and any(units.kind == FILE for units in output_units(outputs.tokens))
    if sample and counts_files:
        raise RetrainError("--sample does not go with a --lexicon over the tokens of files; leave one of them out")
    only = training_sample(corpus, 0 if counts_files else sample, training.seed)
    keeps_text = needs_text(outputs) and (only is None or bool(outputs.lexicon))
    more: dict[str, Any] = {"purpose": purpose_of(outputs)}
    if start:
        more = {"symbols": start._trained.symbols, "purpose": purpose_of(outputs)._replace(cuts=start._trained.cuts)}
    more |= {"outputs": paths_in(outputs), "also_read": unit_files(outputs), "keeps_text": keeps_text}
    with training_session(corpus, training, resources, only=only, **more) as session:
        if keeps_text:
            read_tokenised_files(session, outputs)
        trained = train_model(
            session, training, start._trained if start else None, only is None or bool(outputs.lexicon)
        )
        if only is None:
            write_outputs(session, trained, outputs)
            return session.summarise("aligned")
        if outputs.scores:
            check_scores(trained.mixed, "the model")
        summary = _align_whole_corpus(session, trained.model(), outputs)
        write_model_and_lexicon(session, trained, outputs)
        return summary


def _align_whole_corpus(session: Session, model: AlignmentModel, outputs: Outputs) -> Summary:
    """Align all the pairs under the model of the session's sample."""
    assert session.sampled is not None
    inputs = session.inputs
    reader = CorpusReader(inputs, session.has_trees, is_repeated=True, purpose=session.purpose)
    reader.length = int(session.sampled[-1]) + 1
    session.follow("output", {"pieces": 2}, title="the output", only=OUTPUT)
    steps = None if session.workspace.is_temporary else session.steps
    recipe = repr((model_digest(model), replace(outputs, model=None))) if steps else ""
    feeder = Feeder(OpenVocabularyModel(model, len(inputs.evidence), bool(outputs.scores)))
    feeder.languages.is_done = True
    writer = LineWriter(outputs)
    writer.write(feeder.corpus(reader, writer, session.runner, TokenisedFiles(outputs, inputs.encoding), steps, recipe))
    return reader.problems.summarise(reader.pairs, "aligned", session.problem_list)
