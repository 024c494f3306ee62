"""From a session's corpus to each shard's links, by training any model or by applying one."""

import logging
from collections.abc import Callable

from retrain.base.errors import RetrainError
from retrain.base.files import PathLike, output
from retrain.corpus.matrix import format_matrices
from retrain.corpus.preparation import prepare
from retrain.em.decoding import Aligned, Decoded
from retrain.engine.session import Session, Task
from retrain.models.files import model_digest
from retrain.models.interface import DECODED, Applier, Context, Model, Trained
from retrain.models.kinds import BOOTSTRAP, KINDS
from retrain.models.results import conclude, load_aligned
from retrain.models.settings import Training
from retrain.models.taught.applying import whole_applier
from retrain.models.taught.training import follow_gold, read_lessons, teach

logger = logging.getLogger(__name__)


def train_model(session: Session, settings: Training, start: Model | None = None) -> Trained:
    if settings.evidence is not None and not session.inputs.evidence:
        raise RetrainError("--evidence weighs your own links, and there are none; give --links or --matrix")
    gold = read_lessons(session, session.inputs.lessons) if session.inputs.lessons else None
    trained = KINDS[settings.model].load().train(session, settings, start)
    if session.inputs.dictionary and not (trained.views or settings.model == BOOTSTRAP):
        logger.warning("the dictionary was not used: it guides the built-in aligner, and your links took its place")
    follow_gold(session, gold, settings)
    return teach(session, trained, gold, settings) if gold else trained


def _decode(shared: tuple[Applier, float | None], task: Task) -> Decoded:
    applier, threshold = shared
    return applier.decode(task.shard(), threshold).decoded


def apply_model(session: Session, model: Model, threshold: float | None = None) -> Trained:
    """The session's vocabulary must extend the model's."""
    if session.inputs.lessons or session.inputs.dictionary:
        raise RetrainError("--train-gold and --dictionary are for training; a loaded model learns nothing")
    session.claim({"model": model_digest(model), "threshold": threshold})
    preparation = prepare(session.vocabulary, session.labels, model.settings.binarize)
    applier = whole_applier(model, Context(session.vocabulary, preparation, len(session.inputs.evidence)))
    session.keep(DECODED, _decode, (applier, threshold or model.threshold))
    conclude(session)
    return Trained(lambda: model, load_aligned)


def _format(shared: tuple[Callable[[Task], Aligned], bool, bool], task: Task) -> bytes:
    load, weighted, leaf_first = shared
    aligned = load(task)
    return format_matrices(aligned.posteriors if weighted else aligned.links, weighted, leaf_first)


def write_links(session: Session, result: Trained, path: PathLike, weighted: bool, leaf_first: bool = False) -> None:
    """Write the links, or the posteriors if `weighted`."""
    with output(path) as file:
        file.writelines(session.each("writing", _format, (result.aligned, weighted, leaf_first)))
