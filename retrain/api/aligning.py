"""Aligning pairs: in memory, or from files to files."""

from dataclasses import replace
from typing import TYPE_CHECKING, Literal

from retrain.api.convert import LinkLists, Links, Strings, Trees, Words, corpus_of, is_leaf_first
from retrain.api.model import Model, Realignment, collect_alignments, collect_realignment
from retrain.base.checks import check_choice
from retrain.base.errors import RetrainError
from retrain.base.files import PathLike
from retrain.corpus.inputs import Corpus
from retrain.corpus.problems import Summary
from retrain.corpus.reader import CorpusReader
from retrain.corpus.vocabulary import RESERVED, Vocabulary
from retrain.engine.session import Resources, Session, open_session
from retrain.grammar import minimal
from retrain.models import files
from retrain.models.interface import Trained
from retrain.models.kinds import BOOTSTRAP, MODELS
from retrain.models.running import apply_model, train_model, write_links
from retrain.models.settings import Training
from retrain.study.views import Alignment, Rule, decode_rule

if TYPE_CHECKING:
    from nltk import Tree


def realign(
    trees: Trees,
    strings: Strings,
    links: LinkLists | None = None,
    *,
    model: Literal["guided", "size", "plain"] = "guided",
    iterations: int | None = None,
    tolerance: float | None = None,
    binarize: Literal["none", "left", "right"] = "none",
    start: Literal["counts", "uniform"] = "counts",
    evidence: float | None = None,
    threshold: float | None = None,
    seed: int = 0,
    strict: bool = False,
    jobs: int | None = None,
) -> Realignment:
    """Train a model and align its pairs, as `retrain realign` does. Each input is a path or one item per pair."""
    settings = Training(
        model=model,
        iterations=iterations,
        tolerance=tolerance,
        binarize=binarize,
        start=start,
        evidence=evidence,
        threshold=threshold,
        seed=seed,
    )
    check_choice("model", model, MODELS)
    with open_session(replace(corpus_of(trees, strings, links), strict=strict), Resources(jobs=jobs)) as session:
        return collect_realignment(session, train_model(session, settings))


def align_words(
    trees: "Trees | Strings", strings: Strings, *, threshold: float = 0.5, jobs: int | None = None
) -> list[Alignment]:
    """The bootstrap aligner alone, as `retrain align`. Sentences may stand in place of the trees."""
    settings = Training(model=BOOTSTRAP, threshold=threshold)
    with open_session(corpus_of(trees, strings), Resources(jobs=jobs), need_trees=False) as session:
        return collect_alignments(session, train_model(session, settings))


def _write(
    session: Session, result: Trained, output: PathLike, posteriors: PathLike | None, leaf_first: bool
) -> Summary:
    if posteriors:
        write_links(session, result, posteriors, True, leaf_first)
    write_links(session, result, output, False, leaf_first)
    return session.summarise("aligned")


def realign_corpus(
    corpus: Corpus,
    output: PathLike,
    training: Training | None = None,
    *,
    model: Model | None = None,
    posteriors: PathLike | None = None,
    save_model: PathLike | None = None,
    order: str = "string-leaf",
    resources: Resources | None = None,
) -> Summary:
    """`retrain realign`, for a corpus of any size. With a `model`, nothing is trained and only the threshold counts."""
    training, leaf_first = training or Training(), is_leaf_first(order)
    check_choice("model", training.model, MODELS)
    if model and training != Training(threshold=training.threshold):
        raise RetrainError("a trained model keeps its own settings; only the threshold can be changed")
    symbols = model._trained.symbols if model else RESERVED
    with open_session(corpus, resources, [output, posteriors, save_model], symbols=symbols) as session:
        result = apply_model(session, model._trained, training.threshold) if model else train_model(session, training)
        if save_model:
            files.save_model(result.model(), save_model)
        return _write(session, result, output, posteriors, leaf_first)


def align_corpus(
    corpus: Corpus,
    output: PathLike,
    *,
    threshold: float | None = None,
    posteriors: PathLike | None = None,
    order: str = "string-leaf",
    resources: Resources | None = None,
) -> Summary:
    """`retrain align`, for a corpus of any size. Its trees may be plain text."""
    settings, leaf_first = Training(model=BOOTSTRAP, threshold=threshold), is_leaf_first(order)
    if corpus.evidence and not corpus.train_gold:
        raise RetrainError("align uses your links only as features for --train-gold; to improve them, use realign")
    with open_session(corpus, resources, [output, posteriors], need_trees=False) as session:
        return _write(session, train_model(session, settings), output, posteriors, leaf_first)


def minimal_rules(tree: "Tree", string: Words, links: Links) -> list[Rule]:
    """The minimal GHKM rules of one pair in pre-order, from TOP down. Words keep their case."""
    reader = CorpusReader(replace(corpus_of([tree], [string], [links]), strict=True), Vocabulary())
    shards = list(reader.shards())
    if refusal := reader.refusal():
        raise refusal
    rules = minimal.minimal_rules(shards[0], shards[0].alignments).rules
    return [
        decode_rule(rules.tokens.at(n), reader.vocabulary.symbols, rules.links.at(n).tolist())
        for n in range(len(rules.keys))
    ]
