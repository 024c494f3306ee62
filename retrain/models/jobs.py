"""From a session's corpus to each shard's links, by training any model or by applying one."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from retrain.base.errors import RetrainError
from retrain.corpus.purpose import INSIDE, TOKENISED
from retrain.corpus.tokens.icu import icu_version
from retrain.data.vocabulary import RESERVED, NumberedSymbols
from retrain.em.alignments import Decoded
from retrain.engine.session import Session, Task
from retrain.models.config import changes_of
from retrain.models.files import model_digest
from retrain.models.interface import DECODED, AlignmentModel, Trained
from retrain.models.kinds import BOOTSTRAP, KINDS, TEXT
from retrain.models.languages import LanguageCheck, count_known
from retrain.models.numbering import sort_symbols
from retrain.models.open_vocabulary import OpenVocabularyModel
from retrain.models.parameters import OF_THE_MIX
from retrain.models.results import conclude, load_aligned
from retrain.models.settings import Training
from retrain.models.sources.encoder.source import EncoderSource
from retrain.models.sources.hmm.parallelism import check_parallel_by_links
from retrain.models.sources.hmm.source import HmmSource
from retrain.models.sources.interface import Fitting
from retrain.models.sources.mix import KeptMix, fit_mix
from retrain.models.sources.user_links import UserLinks
from retrain.models.supervised.training import follow_gold, read_training_gold, train_classifier
from retrain.models.syntax import SyntaxModel

logger = logging.getLogger(__name__)

_FEW_PAIRS = 1000


def _without_syntax(session: Session, settings: Training) -> Training:
    if settings.model != Training().model:
        raise RetrainError(
            f"{session.tree_file}: this is plain text, and --model {settings.model} needs trees; parse it"
        )
    logger.info("%s: this is plain text, so the links are found without syntax", session.tree_file)
    return replace(settings, model=TEXT, iterations=None, binarize="none", seed=0)


def _check_languages(session: Session, model: AlignmentModel, is_prior: bool = False) -> None:
    check = LanguageCheck(is_prior or bool(model.mix.encoder))
    for index in () if session.inputs.force else session.sample(0):
        known = count_known(model, Task(session.workspace, index).shard(), session.vocabulary.symbols)
        check.add(known, (session.source_file, session.tree_file))


def _warn_of_unused(session: Session, asked: Training, model: AlignmentModel, has_gold: bool) -> None:
    """Name every setting that this job had no use for."""
    kind = model.settings.model
    unused = {}
    if kind == TEXT:
        unused = dict.fromkeys(("iterations", "binarize"), "it is for trees, and the target is plain text")
    if kind != "guided" and session.sampled is None:
        unused["seed"] = "this job draws no samples"
    if not model.mix.hmm:
        unused |= dict.fromkeys(("views", "encoder"), "your links took the place of the HMM aligner")
    for name, cause in unused.items():
        if getattr(asked, name) != getattr(Training(), name):
            logger.warning("--%s was not used: %s", name, cause)
    is_used = {"hmm": model.mix.hmm is not None, "classifier": has_gold, KINDS[kind].table: True}
    for table, values in changes_of(asked.parameters).items():
        if not is_used.get(table):
            logger.warning("the parameters under [%s] were not used, since this job does not train that model", table)
        elif (kind, table) == (TEXT, "guided") and (names := [name for name in values if name not in OF_THE_MIX]):
            logger.warning("%s under [guided] had no effect, since the target is plain text", ", ".join(names))


def _tell_of_encoders(session: Session, settings: Training, start: AlignmentModel | None) -> None:
    if settings.encoder or "encoder" not in KINDS[settings.model].takes:
        return
    if start and start.mix.encoder:
        logger.warning("the model to start from has an encoder, and the new one has none; give --encoder to keep it")
    elif session.pairs < _FEW_PAIRS and not (start or session.inputs.evidence or session.sampled is not None):
        logger.info("so few pairs say little about their words; --encoder minilm may give much better links")


def _fit(
    session: Session, settings: Training, start: AlignmentModel | None, aligns: bool = True
) -> tuple[Fitting, AlignmentModel, KeptMix]:
    kind = KINDS[settings.model]
    preprocessing = session.preprocessing(settings.binarize)
    symbols = NumberedSymbols(session.vocabulary.symbols)
    job = Fitting(
        session, settings, preprocessing, kind.is_mixed, {}, start.mix.sources if start else {}, aligns=aligns
    )
    only: Sequence[str] | None = None if kind.is_mixed else (HmmSource.name, EncoderSource.name, UserLinks.name)
    if kind.has_forests and session.inputs.evidence and (settings.evidence == 1 or not kind.is_mixed):
        only = (UserLinks.name,)
    mix, kept = fit_mix(job, only)
    reading: dict[str, Any] = {"tokenizes": session.inputs.tokenize, "max_length": session.inputs.max_length}
    uses_icu = session.inputs.tokenize or {INSIDE, TOKENISED}.intersection(session.cuts)
    reading |= {"icu": icu_version() if uses_icu else "", "cuts": session.cuts}
    return job, AlignmentModel(settings, symbols, mix, folding=session.fold, **reading), kept


def train_model(session: Session, asked: Training, start: AlignmentModel | None = None, aligns: bool = True) -> Trained:
    """Fit the sources, then the forests if the model has any, and then the classifier if there is gold.

    Without `aligns`, the caller wants the model alone, and not the links of the session's pairs.
    """
    if asked.evidence is not None and not session.inputs.evidence:
        raise RetrainError("--evidence weighs your own links, and there are none; give --links or --matrix")
    settings = _without_syntax(session, asked) if KINDS[asked.model].has_forests and not session.has_trees else asked
    if start and not start.mix.hmm:
        raise RetrainError("the model to start from has no HMM aligner, since it was trained from links alone")
    if start:
        _check_languages(session, start, is_prior=True)
    gold = read_training_gold(session, session.inputs.lessons) if session.inputs.lessons else None
    # The threshold of `align` is applied as links are written, so one work folder serves them all. Another
    # encoder leaves the HMMs as they are, and the mix follows it.
    claimed = {
        name: value
        for name, value in settings.to_json().items()
        if name != "encoder" and (settings.model != BOOTSTRAP or name in ("model", "parameters"))
    }
    session.claim({"parameters": {}} | claimed)
    if session.workspace.sorts_symbols():
        sort_symbols(session, len(start.symbols if start else RESERVED), settings.parameters.hmm.frequent_words)
    session.follow_folding()
    kind = KINDS[settings.model].load()
    session.follow("re-alignment", kind.RECIPE)
    job, mixed, kept = _fit(session, settings, start, aligns or bool(gold) or KINDS[settings.model].has_forests)
    _warn_of_unused(session, asked, mixed, bool(gold))
    _tell_of_encoders(session, settings, start)
    if (session.inputs.dictionary or start) and not mixed.mix.hmm:
        cause = "it guides the HMM aligner, and your links took its place"
        logger.warning("--dictionary or --start-from was not used: %s", cause)
    trained = kind.train(job, mixed, kept)
    if not mixed.mix.hmm:
        check_parallel_by_links(session, session.preprocessing())
    follow_gold(session, gold, settings)
    return train_classifier(session, trained, kept, gold) if gold else trained


def scoring_model(session: Session, trained: Trained) -> OpenVocabularyModel:
    """Return what scores the session's pairs. If the user's links took the place of the HMMs, one pair is trained."""
    model = trained.mixed
    if not model.mix.hmm:
        unguided = replace(session, inputs=replace(session.inputs, dictionary=None))
        model = _fit(unguided, Training(model=BOOTSTRAP), None)[1]
    return OpenVocabularyModel(model.first_hmms(), has_scores=True)


def warn_of_missing_trees(name: str, model: AlignmentModel) -> None:
    used = "the first HMMs and the encoder" if model.mix.encoder else "the first HMMs"
    cause = f"this is plain text, so only {used} of the model are used"
    logger.warning("%s: %s; for better links, parse it or train a model on plain text", name, cause)


def _decode(shared: tuple[OpenVocabularyModel, Sequence[str], float | None], task: Task) -> Decoded:
    model, symbols, threshold = shared
    with model.applied_to(*task.shard().with_own_symbols(symbols)) as (applier, pairs):
        return applier.decode(pairs, threshold)


def _refuse_unrelated(session: Session, model: OpenVocabularyModel) -> None:
    for index, found in session.unmatched.items():
        shard, symbols = Task(session.workspace, index).shard().with_own_symbols(session.vocabulary.symbols)
        with model.applied_to(shard, symbols) as (applier, pairs):
            if refusal := applier.unrelated(pairs, found, session.source_file):
                raise refusal


def apply_model(session: Session, model: AlignmentModel, threshold: float | None = None) -> Trained:
    """Leave each shard's result in the work folder, for a job that needs more than one pass over them."""
    _check_languages(session, model)
    session.claim({"model": None if session.workspace.is_temporary else model_digest(model), "threshold": threshold})
    session.fold = model.folding
    if not session.has_trees and (plain := model.without_trees()) is not model:
        warn_of_missing_trees(session.tree_file, model)
        model = plain
    applied = OpenVocabularyModel(model, len(session.inputs.evidence))
    _refuse_unrelated(session, applied)
    session.keep(DECODED, _decode, (applied, session.vocabulary.symbols, threshold or model.threshold))
    # The total weight of forests that were sampled for new pairs is no likelihood.
    has_likelihood = isinstance(model, SyntaxModel) and model.WEIGHS_ANY_DERIVATION
    conclude(session, isinstance(model, SyntaxModel), "log likelihood" if has_likelihood else None)
    return Trained(model, lambda: model, load_aligned)
