"""Aligning a corpus from files to files, and the minimal rules of one pair."""

from dataclasses import replace
from typing import TYPE_CHECKING

from retrain.api.arguments import Links, Words, corpus_of
from retrain.api.file_jobs import align_files
from retrain.api.kernels import compiling_ahead, forest_kernels
from retrain.api.model import Model
from retrain.base.checks import check_choice
from retrain.base.errors import RetrainError
from retrain.base.files.output import PathLike
from retrain.core import ghkm
from retrain.corpus.inputs import Corpus
from retrain.corpus.problems import Summary
from retrain.corpus.reader import CorpusReader
from retrain.data.vocabulary import Vocabulary
from retrain.engine.session import Resources
from retrain.models.config import Parameters
from retrain.models.kinds import BOOTSTRAP, MODELS
from retrain.models.settings import Training
from retrain.pipeline.outputs import Outputs, outputs_of
from retrain.pretrained.settings import Encoders
from retrain.study.rule import Rule, decode_rule

if TYPE_CHECKING:
    from nltk import Tree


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
        model: A trained model. With it nothing is trained, and only the threshold of `training` counts.
        start: A trained model whose counts serve as a prior.
        sample: Train on so many pairs from all over the corpus, and align the others as they are read. 0 stands for
            all, and the default is 3,000,000.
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
        encoder: A pretrained encoder, or two: "minilm", "mbert", "xlm-r", a name on the Hugging Face Hub, or a folder.
        parameters: The parameters of the models, as in `--config`.
        model: A trained model. With it nothing is trained.
        start: A trained model whose counts serve as a prior.
        sample: Train on so many pairs from all over the corpus, and align the others as they are read. 0 stands for
            all, and the default is 3,000,000.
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
        links: The links, as (i, j) tuples or a line of i-j.
    """
    reader, vocabulary = CorpusReader(replace(corpus_of([tree], [string], [links]), strict=True)), Vocabulary()
    shards = [read.shard for read in reader.read_here(vocabulary)]
    if refusal := reader.refusal():
        raise refusal
    rules = ghkm.minimal_rules(shards[0], shards[0].alignments).rules
    return [
        decode_rule(rules.tokens.at(n), vocabulary.symbols, rules.links.at(n).tolist()) for n in range(len(rules.keys))
    ]
