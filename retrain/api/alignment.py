"""Aligning pairs: in memory, or from files to files."""

from dataclasses import replace
from typing import TYPE_CHECKING, Literal

from retrain.api.arguments import LinkLists, Links, Strings, Trees, Words, corpus_of
from retrain.api.file_jobs import align_files, training_session
from retrain.api.kernels import compiling_ahead, forest_kernels
from retrain.api.model import Model, Realignment, alignments_in
from retrain.base.checks import check_choice
from retrain.base.errors import RetrainError
from retrain.base.files.output import PathLike
from retrain.corpus.inputs import Corpus
from retrain.corpus.problems import Summary
from retrain.corpus.purpose import SHOWN, Purpose
from retrain.corpus.reader import CorpusReader
from retrain.data.vocabulary import Vocabulary
from retrain.engine.session import Resources
from retrain.grammar import minimal
from retrain.models.config import Parameters
from retrain.models.jobs import train_model
from retrain.models.kinds import BOOTSTRAP, MODELS
from retrain.models.settings import Training
from retrain.pipeline.feeders import session_shards
from retrain.pipeline.outputs import Outputs, outputs_of
from retrain.pipeline.stages import Sink
from retrain.pretrained.settings import Encoders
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
    encoder: Encoders = None,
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
        evidence: The weight of your links in the mix. By default it is estimated.
        threshold: Keep the links with this posterior. By default, the model's own choice.
        seed: The seed from which "guided" samples alignments.
        views: How many subword views join the word-level HMMs. By default the corpus decides.
        encoder: A pretrained encoder, or two: "minilm", "mbert", "xlm-r", a name on the Hugging Face Hub, or a folder.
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
        encoder=encoder,
        parameters=parameters or Parameters(),
    )
    check_choice("model", model, MODELS)
    return _in_memory(replace(corpus_of(trees, strings, links), strict=strict, tokenize=tokenize), settings, jobs)


def _in_memory(corpus: Corpus, training: Training, jobs: int | None) -> Realignment:
    with training_session(corpus, training, Resources(jobs=jobs), purpose=Purpose(SHOWN)) as session:
        trained = train_model(session, training)
        found = alignments_in(session_shards(session, trained, Sink()))
        return Realignment(found, Model(trained.model()), session.summarise("aligned").problems)


def align_words(
    trees: "Trees | Strings",
    strings: Strings,
    *,
    threshold: float = 0.5,
    encoder: Encoders = None,
    parameters: Parameters | None = None,
    tokenize: bool = False,
    jobs: int | None = None,
) -> list[Alignment]:
    """Align pairs in memory with the HMM aligner alone, as `retrain align` does.

    Args:
        trees: The target side: a path, or a sentence or a tree for each pair.
        strings: The source side: a path, or a sentence for each pair.
        threshold: Keep the links with this posterior.
        encoder: A pretrained encoder, or two: "minilm", "mbert", "xlm-r", a name on the Hugging Face Hub, or a folder.
        parameters: The parameters of the models, as in `--config`.
        tokenize: Whether lines of text are raw, and are to be tokenised.
        jobs: The number of threads. By default, one for each core.
    """
    settings = Training(model=BOOTSTRAP, threshold=threshold, encoder=encoder, parameters=parameters or Parameters())
    return _in_memory(replace(corpus_of(trees, strings), tokenize=tokenize), settings, jobs).alignments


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
    if model and training != Training(threshold=training.threshold):
        raise RetrainError("a trained model keeps its own settings; only the threshold can be changed")
    with compiling_ahead([] if model else [forest_kernels(training)], resources):
        return align_files(corpus, outputs, training, model, start, sample, resources or Resources())


def align_corpus(
    corpus: Corpus,
    outputs: Outputs | PathLike,
    *,
    threshold: float | None = None,
    encoder: Encoders = None,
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
        encoder: A pretrained encoder, or two: "minilm", "mbert", "xlm-r", a name on the Hugging Face Hub, or a folder.
        parameters: The parameters of the models, as in `--config`.
        model: A trained model. With it nothing is trained.
        start: A trained model whose counts serve as a prior.
        sample: Train on so many pairs from all over the corpus, and align the others as they are read. 0 stands for
            all, and the default is 3,000,000.
        resources: Threads, the work folder and the cluster. None of them changes the output.
    """
    if corpus.evidence and not (corpus.train_gold or model):
        raise RetrainError("align uses your links only as features for --train-gold; to improve them, use realign")
    if model and parameters:
        raise RetrainError("a trained model keeps its own parameters; leave out --config")
    if model and encoder:
        raise RetrainError("a trained model keeps its own encoder; Model.load takes the place where that is now")
    training = Training(model=BOOTSTRAP, threshold=threshold, encoder=encoder, parameters=parameters or Parameters())
    return align_files(corpus, outputs_of(outputs), training, model, start, sample, resources or Resources())


def minimal_rules(tree: "Tree", string: Words, links: Links) -> list[Rule]:
    """Return the minimal GHKM rules of one pair in pre-order, from TOP down. Words keep their case.

    Args:
        tree: An `nltk.Tree`, bracket text, or a spaCy or Stanza document.
        string: The other side, as a list of tokens or a tokenised line.
        links: The links, as (i, j) tuples or a line of i-j.
    """
    reader, vocabulary = CorpusReader(replace(corpus_of([tree], [string], [links]), strict=True)), Vocabulary()
    shards = [read.shard for read in reader.encoded(vocabulary)]
    if refusal := reader.refusal():
        raise refusal
    rules = minimal.minimal_rules(shards[0], shards[0].alignments).rules
    return [
        decode_rule(rules.tokens.at(n), vocabulary.symbols, rules.links.at(n).tolist()) for n in range(len(rules.keys))
    ]
