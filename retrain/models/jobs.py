"""From a session's corpus to each shard's links, by training any model or by applying one."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from retrain.base.errors import RetrainError
from retrain.corpus.purpose import INSIDE, TOKENISED
from retrain.corpus.tokens.icu import icu_version
from retrain.data.vocabulary import RESERVED, NumberedSymbols
from retrain.engine.session import Session
from retrain.models.components.encoder.component import EncoderComponent
from retrain.models.components.hmm.component import HmmComponent
from retrain.models.components.hmm.parallelism import check_parallel_by_links
from retrain.models.components.interface import Fitting
from retrain.models.components.mix import KeptMix, fit_mix
from retrain.models.components.user_links import UserLinks
from retrain.models.config import changes_of
from retrain.models.interface import AlignmentModel, Trained
from retrain.models.kinds import BOOTSTRAP, KINDS, TEXT
from retrain.models.languages import LanguageCheck
from retrain.models.numbering import sort_symbols
from retrain.models.open_vocabulary import OpenVocabularyModel
from retrain.models.parameters import OF_THE_MIX
from retrain.models.sentence_alignment.training import cut_corpus, joined
from retrain.models.settings import Training
from retrain.models.supervised.training import follow_gold, gold_of_sentences, read_training_gold, train_classifier
from retrain.models.syntax import SyntaxModel
from retrain.pretrained.reference import open_encoders

logger = logging.getLogger(__name__)

_FEW_PAIRS = 1000


def _without_syntax(session: Session, settings: Training) -> Training:
    if settings.model != Training().model:
        raise RetrainError(
            f"{session.target_file}: this is plain text, and --model {settings.model} needs trees; parse it"
        )
    logger.info("%s: this is plain text, so the links are found without syntax", session.target_file)
    return replace(settings, model=TEXT, iterations=None, binarize="none", seed=0)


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
        session, settings, preprocessing, kind.is_mixed, {}, start.mix.components if start else {}, aligns=aligns
    )
    only: Sequence[str] | None = None if kind.is_mixed else (HmmComponent.name, EncoderComponent.name, UserLinks.name)
    if kind.has_forests and session.inputs.evidence and (settings.evidence == 1 or not kind.is_mixed):
        only = (UserLinks.name,)
    mix, kept = fit_mix(job, only)
    reading: dict[str, Any] = {"tokenizes": session.inputs.tokenize, "max_length": session.inputs.max_length}
    uses_icu = session.inputs.tokenize or {INSIDE, TOKENISED}.intersection(session.cuts)
    reading |= {"icu": icu_version() if uses_icu else "", "cuts": session.cuts}
    return job, AlignmentModel(settings, symbols, mix, folding=session.fold, **reading), kept


def begin_training(
    session: Session, asked: Training, start: AlignmentModel | None = None, aligns: bool = True, known: int = 0
) -> tuple[Fitting, AlignmentModel, KeptMix, Any]:
    """Fit the components, and also return any gold to learn from. The first `known` symbols keep their numbers.

    The session of the result has the long pairs cut.
    """
    if asked.evidence is not None and not session.inputs.evidence:
        raise RetrainError("--evidence weighs your own links, and there are none; give --links or --matrix")
    settings = _without_syntax(session, asked) if KINDS[asked.model].has_forests and not session.has_trees else asked
    takes_weights = "start" in KINDS[settings.model].takes and isinstance(start, SyntaxModel)
    if start and not (start.mix.hmm or takes_weights):
        raise RetrainError("the model to start from has no HMM aligner, since it was trained from links alone")
    if start:
        LanguageCheck(takes_any=True).add_sample(session, start)
    gold = read_training_gold(session, session.inputs.lessons) if session.inputs.lessons else None
    # The threshold of `align` is applied as links are written, so one work folder serves them all. Another
    # encoder leaves the HMMs as they are, and the mix follows it.
    claimed = {
        name: value
        for name, value in settings.to_json().items()
        if name != "encoder" and (settings.model != BOOTSTRAP or name in ("model", "parameters"))
    }
    session.claim({"parameters": {}} | claimed)
    if session.workspace.manifest().sorts_symbols:
        sort_symbols(
            session, known or len(start.symbols if start else RESERVED), settings.parameters.hmm.frequent_words
        )
    session.follow_folding()
    session.follow("re-alignment", KINDS[settings.model].load().RECIPE)
    encoder = next(iter(open_encoders(settings.encoder)), None)
    whole, (session, sentences) = session, cut_corpus(session, encoder, start.mix.hmm if start else None)
    gold = gold and gold_of_sentences(whole, session, gold)
    job, mixed, kept = _fit(session, settings, start, aligns or bool(gold) or KINDS[settings.model].has_forests)
    mixed = replace(mixed, sentences=sentences)
    _warn_of_unused(session, asked, mixed, bool(gold))
    _tell_of_encoders(session, settings, start)
    if (session.inputs.dictionary or (start and not takes_weights)) and not mixed.mix.hmm:
        cause = "it guides the HMM aligner, and your links took its place"
        logger.warning("--dictionary or --start-from was not used: %s", cause)
    return job, mixed, kept, gold


def train_model(session: Session, asked: Training, start: AlignmentModel | None = None, aligns: bool = True) -> Trained:
    """Fit the components, then the forests if the model has any, and then the classifier if there is gold.

    Without `aligns`, the caller wants the model alone, and not the links of the session's pairs.
    """
    job, mixed, kept, gold = begin_training(session, asked, start, aligns)
    trained = KINDS[job.settings.model].load().train(job, mixed, kept, start)
    if not mixed.mix.hmm:
        check_parallel_by_links(session, session.preprocessing())
    follow_gold(session, gold, job.settings)
    trained = train_classifier(job.session, trained, kept, gold) if gold else trained
    return trained if job.session is session else trained._replace(aligned=partial(joined, trained.aligned))


def scoring_model(session: Session, trained: Trained) -> OpenVocabularyModel:
    """Return what scores the session's pairs. If the user's links took the place of the HMMs, one pair is trained."""
    model = trained.mixed
    if not model.mix.hmm:
        unguided = replace(session, inputs=replace(session.inputs, dictionary=None))
        model = _fit(unguided, Training(model=BOOTSTRAP), None)[1]
    return OpenVocabularyModel(model.first_hmms(), has_scores=True)
