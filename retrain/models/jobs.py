"""From a session's corpus to each shard's links, by training any model or by applying one."""

import logging
from dataclasses import replace
from functools import cache

import numpy as np

from retrain.base.errors import RetrainError
from retrain.em.alignments import Decoded
from retrain.engine.session import Session, Task
from retrain.models.config import changes_of
from retrain.models.files import model_digest
from retrain.models.interface import DECODED, AlignmentModel, Applier, Trained
from retrain.models.kinds import KINDS, TEXT
from retrain.models.languages import LanguageCheck
from retrain.models.open_vocabulary import OpenVocabularyModel, UsedSymbols, spare_for, symbols_of
from retrain.models.results import conclude, load_aligned
from retrain.models.settings import Training
from retrain.models.sources.hmm.model import hmm_of
from retrain.models.sources.hmm.parallelism import check_parallel_by_links
from retrain.models.supervised.training import follow_gold, read_training_gold, train_classifier
from retrain.models.syntax import SyntaxModel

logger = logging.getLogger(__name__)


def _without_syntax(session: Session, settings: Training) -> Training:
    if settings.model != Training().model:
        raise RetrainError(
            f"{session.tree_file}: this is plain text, and --model {settings.model} needs trees; parse it"
        )
    logger.warning("%s: this is plain text, so the links are found without syntax", session.tree_file)
    return Training(
        model=TEXT,
        evidence=settings.evidence,
        threshold=settings.threshold,
        parameters=settings.parameters,
        views=settings.views,
    )


def _check_languages(session: Session, model: AlignmentModel) -> None:
    check = LanguageCheck(model, session.tree_file, session.vocabulary, session.fold)
    for index in session.sample(0):
        check.add(session.tasks()[index].shard())
    check.warn()


def _warn_of_unused(settings: Training, has_hmms: bool, has_gold: bool) -> None:
    is_used = {"hmm": has_hmms, "classifier": has_gold, KINDS[settings.model].table: True}
    for table in changes_of(settings.parameters):
        if not is_used.get(table):
            logger.warning("the parameters under [%s] were not used, since this job does not train that model", table)


def train_model(session: Session, settings: Training, start: AlignmentModel | None = None) -> Trained:
    if settings.evidence is not None and not session.inputs.evidence:
        raise RetrainError("--evidence weighs your own links, and there are none; give --links or --matrix")
    if KINDS[settings.model].has_forests and not session.has_trees:
        settings = _without_syntax(session, settings)
    if start and not hmm_of(start):
        raise RetrainError("the model to start from has no HMM aligner, since it was trained from links alone")
    if start:
        _check_languages(session, start)
    gold = read_training_gold(session, session.inputs.lessons) if session.inputs.lessons else None
    trained = KINDS[settings.model].load().train(session, settings, start)
    if (session.inputs.dictionary or start) and not trained.aligner:
        logger.warning(
            "--dictionary or --start-from was not used: it guides the HMM aligner, and your links took its place"
        )
    if not trained.aligner:
        check_parallel_by_links(session, session.preprocessing())
    _warn_of_unused(settings, bool(trained.aligner), bool(gold))
    follow_gold(session, gold, settings)
    taught = train_classifier(session, trained, gold, settings) if gold else trained
    return taught._replace(model=cache(lambda: replace(taught.model(), tokenizes=session.inputs.tokenize)))


def _decode(shared: tuple[Applier, float | None], task: Task) -> Decoded:
    applier, threshold = shared
    return applier.decode(task.shard(), threshold).decoded


def _lay_out(session: Session, model: AlignmentModel) -> OpenVocabularyModel:
    """A corpus may have only a few of a large model's words, so only those are prepared."""
    vocabulary = session.vocabulary
    is_word, is_label = np.zeros((2, len(vocabulary)), bool)
    for words, labels in session.runner.here(lambda task: symbols_of(task.shard()), session.tasks()):
        is_word[words] = is_label[labels] = True
    used = UsedSymbols(np.flatnonzero(is_word), np.flatnonzero(is_label))
    laid_out = OpenVocabularyModel(model, vocabulary, spare_for(used, vocabulary, model), len(session.inputs.evidence))
    laid_out.meet(used)
    return laid_out


def apply_model(session: Session, model: AlignmentModel, threshold: float | None = None) -> Trained:
    """The session's vocabulary must extend the model's."""
    if session.inputs.lessons or session.inputs.dictionary:
        raise RetrainError("--train-gold and --dictionary are for training; a loaded model learns nothing")
    session.claim({"model": None if session.workspace.is_temporary else model_digest(model), "threshold": threshold})
    session.fold = model.folding()
    laid_out = _lay_out(session, model)
    _check_languages(session, model)
    session.keep(DECODED, _decode, (laid_out.applier, threshold or model.threshold))
    # The total weight of forests that were sampled for new pairs is no likelihood.
    has_likelihood = isinstance(model, SyntaxModel) and model.WEIGHS_ANY_DERIVATION
    conclude(session, isinstance(model, SyntaxModel), "log likelihood" if has_likelihood else None)
    scorer = (lambda: laid_out.prepare_scores().scores) if model.aligner else None
    return Trained(lambda: model, load_aligned, aligner=model.aligner, scorer=scorer)
