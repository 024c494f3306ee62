"""Aligning pairs: in memory, or from files to files."""

from dataclasses import replace
from typing import TYPE_CHECKING, Literal

from retrain.api.arguments import LinkLists, Links, Strings, Trees, Words, corpus_of
from retrain.api.kernels import compiling_ahead, forest_kernels
from retrain.api.model import (
    Model,
    Realignment,
    as_trained,
    collect_alignments,
    collect_realignment,
    require_own_aligner,
)
from retrain.api.outputs import Outputs, needs_text, outputs_of, paths_in, unit_files
from retrain.api.whole_corpus import align_whole_corpus
from retrain.api.writing import read_tokenised_files, write_model_and_lexicon, write_outputs
from retrain.base.checks import check_choice, check_count
from retrain.base.errors import RetrainError
from retrain.base.files.output import PathLike
from retrain.corpus.inputs import Corpus
from retrain.corpus.problems import Summary
from retrain.corpus.reader import CorpusReader
from retrain.corpus.sampling import training_sample
from retrain.corpus.tokens.units import FILE, output_units
from retrain.data.vocabulary import RESERVED, Vocabulary
from retrain.engine.session import Resources, open_session
from retrain.grammar import minimal
from retrain.models.config import Parameters
from retrain.models.jobs import apply_model, train_model
from retrain.models.kinds import BOOTSTRAP, MODELS, require_command
from retrain.models.settings import Training
from retrain.study.results import Alignment, Rule, decode_rule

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
    views: int | None = None,
    parameters: Parameters | None = None,
    tokenize: bool = False,
    strict: bool = False,
    jobs: int | None = None,
) -> Realignment:
    """Train a model on pairs in memory and align them, as `retrain realign` does.

    Args:
        trees: A path, or for each pair an `nltk.Tree`, bracket text, a spaCy or Stanza document, or None for a
            failed parse.
        strings: A path, or for each pair a list of tokens or a tokenised line.
        links: Your own links: a path, or for each pair (i, j) tuples or a line of i-j.
        model: "guided", or May & Knight's "size" or "plain".
        iterations: Run exactly so many iterations of EM.
        tolerance: For "plain" and "size": stop at this relative gain in log likelihood.
        binarize: Binarise the trees first.
        start: For "plain" and "size": the weights that EM starts from.
        evidence: The weight of your links in the interpolation. By default it is estimated.
        threshold: Keep the links with this posterior. By default, the model's own choice.
        seed: The seed from which "guided" samples alignments.
        views: How many subword views join the word-level HMMs. By default the corpus decides.
        parameters: The parameters of the models, as in `--config`.
        tokenize: Whether lines of text are raw, and are to be tokenised.
        strict: Raise an error at a pair that would be set aside.
        jobs: The number of threads. By default, one for each core.
    """
    settings = Training(
        model=model,
        iterations=iterations,
        tolerance=tolerance,
        binarize=binarize,
        start=start,
        evidence=evidence,
        threshold=threshold,
        seed=seed,
        views=views,
        parameters=parameters or Parameters(),
    )
    check_choice("model", model, MODELS)
    with open_session(
        replace(corpus_of(trees, strings, links), strict=strict, tokenize=tokenize),
        Resources(jobs=jobs),
        text_will_do=True,
    ) as session:
        return collect_realignment(session, train_model(session, settings))


def align_words(
    trees: "Trees | Strings",
    strings: Strings,
    *,
    threshold: float = 0.5,
    parameters: Parameters | None = None,
    tokenize: bool = False,
    jobs: int | None = None,
) -> list[Alignment]:
    """Align pairs in memory with the HMM aligner alone, as `retrain align` does.

    Args:
        trees: The target side: a path, or a sentence or a tree for each pair.
        strings: The source side: a path, or a sentence for each pair.
        threshold: Keep the links with this posterior.
        parameters: The parameters of the models, as in `--config`.
        tokenize: Whether lines of text are raw, and are to be tokenised.
        jobs: The number of threads. By default, one for each core.
    """
    settings = Training(model=BOOTSTRAP, threshold=threshold, parameters=parameters or Parameters())
    with open_session(
        replace(corpus_of(trees, strings), tokenize=tokenize), Resources(jobs=jobs), need_trees=False
    ) as session:
        return collect_alignments(session, train_model(session, settings))


def _align(
    corpus: Corpus,
    outputs: Outputs,
    training: Training,
    model: Model | None,
    start: Model | None,
    sample: int | None,
    resources: Resources | None,
) -> Summary:
    check_count("sample", sample, least=0, most=10**12)
    if model and start:
        raise RetrainError("--load-model trains nothing, and --start-from trains on; give one of them")
    if model and sample:
        raise RetrainError("--sample chooses the pairs to train on, and --load-model trains nothing; leave it out")
    earlier = model or start
    corpus = as_trained(corpus, earlier) if earlier else corpus
    # The lexicon is counted on the training pairs, which a file of tokens for all pairs does not fit.
    counts_files = bool(outputs.lexicon) and any(units.kind == FILE for units in output_units(outputs.tokens))
    if sample and counts_files:
        raise RetrainError("--sample does not go with a --lexicon over the tokens of files; leave one of them out")
    only = None if model or counts_files else training_sample(corpus, sample, training.seed)
    with open_session(
        corpus,
        resources,
        paths_in(outputs),
        also_read=unit_files(outputs),
        need_trees=(model.kind if model else training.model) in MODELS,
        text_will_do=not model,
        symbols=earlier._trained.symbols if earlier else RESERVED,
        keeps_text=needs_text(outputs) and (only is None or bool(outputs.lexicon)),
        only=only,
    ) as session:
        if only is None or outputs.lexicon:
            read_tokenised_files(session, outputs)
        if model:
            result = apply_model(session, model._trained, training.threshold)
        else:
            result = train_model(session, training, start._trained if start else None)
        if only is None:
            write_outputs(session, result, outputs)
        else:
            if outputs.scores:
                require_own_aligner(Model(result.model()))
            write_model_and_lexicon(session, result, outputs)
            align_whole_corpus(session, result.model(), outputs)
        return session.summarise("aligned")


def realign_corpus(
    corpus: Corpus,
    outputs: Outputs | PathLike,
    training: Training | None = None,
    *,
    model: Model | None = None,
    start: Model | None = None,
    sample: int | None = None,
    resources: Resources | None = None,
) -> Summary:
    """Re-align a corpus of any size from files to files, as `retrain realign` does.

    Args:
        corpus: The files of the corpus, and how to read them.
        outputs: The files to write, or the path of the links alone.
        training: The model and its settings.
        model: A trained model. With it nothing is trained, and only the threshold of `training` counts.
        start: A trained model whose counts serve as a prior.
        sample: Train on so many pairs from all over the corpus, and align the others as they are read. 0 stands for
            all, and the default is 3,000,000.
        resources: Threads, the work folder and the cluster. None of them changes the output.
    """
    training = training or Training()
    outputs = outputs_of(outputs)
    check_choice("model", training.model, MODELS)
    if model:
        require_command(model._name, model.kind, "realign")
        if training != Training(threshold=training.threshold):
            raise RetrainError("a trained model keeps its own settings; only the threshold can be changed")
        if outputs.scores:
            require_own_aligner(model)
    with compiling_ahead([] if model else [forest_kernels(training)], resources):
        return _align(corpus, outputs, training, model, start, sample, resources)


def align_corpus(
    corpus: Corpus,
    outputs: Outputs | PathLike,
    *,
    threshold: float | None = None,
    parameters: Parameters | None = None,
    model: Model | None = None,
    start: Model | None = None,
    sample: int | None = None,
    resources: Resources | None = None,
) -> Summary:
    """Align a corpus of any size with the HMM aligner, as `retrain align` does. Its trees may be plain text.

    Args:
        corpus: The files of the corpus, and how to read them.
        outputs: The files to write, or the path of the links alone.
        threshold: Keep the links with this posterior. By default, the model's own choice.
        parameters: The parameters of the models, as in `--config`.
        model: A trained model. With it nothing is trained.
        start: A trained model whose counts serve as a prior.
        sample: Train on so many pairs from all over the corpus, and align the others as they are read. 0 stands for
            all, and the default is 3,000,000.
        resources: Threads, the work folder and the cluster. None of them changes the output.
    """
    if model:
        require_command(model._name, model.kind, "align")
    if corpus.evidence and not (corpus.train_gold or (model and model._trained.classifier)):
        raise RetrainError("align uses your links only as features for --train-gold; to improve them, use realign")
    if model and parameters:
        raise RetrainError("a trained model keeps its own parameters; leave out --config")
    training = Training(model=BOOTSTRAP, threshold=threshold, parameters=parameters or Parameters())
    return _align(corpus, outputs_of(outputs), training, model, start, sample, resources)


def minimal_rules(tree: "Tree", string: Words, links: Links) -> list[Rule]:
    """Return the minimal GHKM rules of one pair in pre-order, from TOP down. Words keep their case.

    Args:
        tree: An `nltk.Tree`, bracket text, or a spaCy or Stanza document.
        string: The other side, as a list of tokens or a tokenised line.
        links: The links, as (i, j) tuples or a line of i-j.
    """
    reader = CorpusReader(replace(corpus_of([tree], [string], [links]), strict=True), Vocabulary())
    shards = list(reader.shards())
    if refusal := reader.refusal():
        raise refusal
    rules = minimal.minimal_rules(shards[0], shards[0].alignments).rules
    return [
        decode_rule(rules.tokens.at(n), reader.vocabulary.symbols, rules.links.at(n).tolist())
        for n in range(len(rules.keys))
    ]
