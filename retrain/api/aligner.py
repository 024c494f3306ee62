"""One object for the usual job: fit it, align with it, save it."""

import os
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self, TypeAlias

from retrain.api.arguments import (
    LinkLists,
    Links,
    Words,
    input_of,
    is_tree,
    link_file,
    links_line,
    text_line,
    tree_line,
)
from retrain.api.documents import is_one_sentence
from retrain.api.file_jobs import training_session
from retrain.api.kernels import compiling_ahead, forest_kernels
from retrain.api.model import Model
from retrain.base.checks import check_choice, check_count
from retrain.base.errors import RetrainError
from retrain.base.files.lines import Input, Lines
from retrain.base.files.output import PathLike, check_outputs
from retrain.corpus.inputs import Corpus
from retrain.corpus.purpose import SHOWN, Purpose
from retrain.corpus.raw_text import is_unsegmented
from retrain.corpus.sampling import training_sample
from retrain.engine.runner import open_runner
from retrain.engine.session import Resources
from retrain.models.config import Parameters
from retrain.models.jobs import train_model
from retrain.models.kinds import BOOTSTRAP, CUSTOM, MODELS, TEXT
from retrain.models.loaded import LoadedModel
from retrain.models.settings import Training
from retrain.pipeline.applier import Applier
from retrain.pipeline.stages import AlignedBatch, Sink
from retrain.pretrained.settings import Encoders
from retrain.study.results import AlignedPair, aligned_pairs

if TYPE_CHECKING:
    from nltk import Tree

Side: TypeAlias = "PathLike | Tree | Iterable[Words | Tree | None]"
_PURPOSE = Purpose(SHOWN, has_scores=True, takes_documents=True)
_FILE_NAME = re.compile(r"(\S*[/\\])?[^\s/\\]+\.[a-z][a-z0-9]{1,6}")


def _is_one_pair(source: Any, target: Any) -> bool:
    """A str is a sentence unless it names a file. A misspelt name must not be aligned as a sentence of one word."""
    if any(is_tree(side) or is_one_sentence(side) for side in (source, target)):
        return True
    if not (isinstance(source, str) and isinstance(target, str)):
        return False
    return not all(os.path.exists(side) or _FILE_NAME.fullmatch(side) for side in (source, target))


def _are_words(side: Input) -> bool:
    lines = list(side.lines) if isinstance(side, Lines) and side.format is None else []
    return len(lines) > 1 and not any(" " in line for line in lines) and not is_unsegmented(lines)


class Aligner:
    """A word aligner with the defaults of `retrain realign`. Threads may share one that is fitted.

    The source and the target are each a path, or one item for each pair: a line, a list of tokens, an `nltk.Tree`, or
    a document of spaCy or Stanza. Two sentences stand for one pair. Trees in the target give better links.

    Args:
        model: The kind that `fit` trains: "guided", May & Knight's "size" or "plain", or "bootstrap" for the HMMs of
            `retrain align`. A `Model` that is trained already needs no `fit`.
        iterations: Run exactly so many iterations of EM over the forests.
        tokenize: Whether lines are raw text, which is to be tokenised. Lists of tokens and trees stay as they are.
        encoder: A pretrained encoder, or two: "minilm", "mbert", "xlm-r", a name on the Hugging Face Hub, or a folder.
            With one, `align` and `align_pair` need no `fit`: each call then trains on the pairs that it is given.
        sample: Train on so many pairs from all over a corpus in files. 0 stands for all, and the default is 3,000,000.
        parameters: The parameters of the models, as in `--config`.
        resources: Threads, the work folder of `fit`, and the cluster. None of them changes the result.
        force: Whether to go on though the sides seem out of step, swapped, or unsuited to the model.
    """

    def __init__(
        self,
        *,
        model: str | Model = "guided",
        iterations: int | None = None,
        tokenize: bool = False,
        encoder: Encoders = None,
        threshold: float | None = None,
        sample: int | None = None,
        parameters: Parameters | None = None,
        resources: Resources | None = None,
        force: bool = False,
    ) -> None:
        check_count("sample", sample, least=0, most=10**12)
        self._model = model if isinstance(model, Model) else None
        kind = (
            model if isinstance(model, str) else {TEXT: Training().model, CUSTOM: "plain"}.get(model.kind, model.kind)
        )
        check_choice("model", kind, (*MODELS, BOOTSTRAP))
        if self._model and (iterations is not None or encoder or parameters):
            raise RetrainError("a trained model keeps its own settings; only the threshold can be changed")
        self._training = Training(
            model=kind,
            iterations=iterations,
            threshold=threshold,
            encoder=encoder,
            parameters=parameters or Parameters(),
        )
        self._tokenize = tokenize or bool(self._model and self._model.loaded.model.tokenizes)
        self._sample, self._resources, self._force = sample, resources or Resources(), force

    @property
    def model(self) -> Model:
        """The fitted model, whose rules and derivations can be studied if it was trained on trees."""
        if not self._model:
            raise RetrainError("this aligner has no model yet; call fit(source, target), or Aligner.load(path)")
        return self._model

    def __repr__(self) -> str:
        return f"<Aligner with {self._model}>" if self._model else f"<Aligner {self._training.model}, not fitted>"

    def _corpus(self, source: Any, target: Any, links: Any, is_one_pair: bool = False) -> Corpus:
        if is_one_pair or _is_one_pair(source, target):
            source, target, links = [source], [target], None if links is None else [links]
        strings, trees = input_of("source", source, text_line), input_of("target", target, tree_line)
        if not (is_one_pair or self._force) and _are_words(strings) and _are_words(trees):
            cause = "every item of the source and the target is one word, and would be taken for a sentence"
            raise RetrainError(f"{cause}; use align_pair for the tokens of one pair, or put each word into a list")
        given = [] if links is None else [input_of("links", links, links_line)]
        return Corpus(strings=strings, trees=[trees], links=given, tokenize=self._tokenize, force=self._force)

    def fit(
        self,
        source: Side,
        target: Side,
        links: LinkLists | None = None,
        *,
        gold: LinkLists | None = None,
        dictionary: PathLike | None = None,
    ) -> Self:
        """Train on these pairs, in place of any earlier model, and return the aligner.

        Args:
            source: One side of the pairs.
            target: The other side.
            links: Another aligner's links to mix in: a path, or for each pair (i, j) tuples or a line of i-j.
            gold: Gold links for the first pairs, in the same forms, from which a classifier learns.
            dictionary: The path of a bilingual dictionary.
        """
        corpus = self._corpus(source, target, links)
        corpus = replace(corpus, train_gold=None if gold is None else link_file("gold", gold), dictionary=dictionary)
        self._model = self._trained_on(corpus, self._resources)
        return self

    def _trained_on(self, corpus: Corpus, resources: Resources, is_told: bool = True) -> Model:
        only = training_sample(corpus, self._sample, self._training.seed)
        with training_session(corpus, self._training, resources, only=only, purpose=_PURPOSE) as session:
            with compiling_ahead([forest_kernels(self._training)] * session.has_trees, resources):
                model = Model(LoadedModel(train_model(session, self._training, aligns=False).model()))
            if is_told:
                session.summarise("trained on")
        return model

    def _align(self, corpus: Corpus) -> Iterator[AlignedPair]:
        resources = self._resources
        check_outputs([resources.set_aside], [*corpus.paths(), *(self._model.loaded.files() if self._model else ())])
        if self._training.encoder and not self._model:
            # The work folder is that of `fit`, and holds one corpus. A cluster cannot see a temporary one.
            model = self._trained_on(corpus, replace(resources, work_dir=None, scheduler=None), is_told=False)
        else:
            model = self.model
        purpose = _PURPOSE._replace(has_scores=bool(model.loaded.model.mix.hmm))
        applier = Applier(model.loaded, purpose, len(corpus.evidence), self._training.threshold)
        reader = applier.reader(corpus)

        def pairs() -> Iterator[AlignedPair]:
            with open_runner(resources.jobs, resources.scheduler, progress=resources.progress) as runner:
                for batch in applier.align_corpus(reader, Sink[AlignedBatch](), runner):
                    yield from aligned_pairs(batch.shard, batch.symbols, batch.aligned, batch.scores)
            reader.problems.summarise(reader.pairs, "aligned", resources.set_aside)

        return pairs()

    def align(self, source: Side, target: Side, links: LinkLists | None = None) -> Iterator[AlignedPair]:
        """Yield every pair with its links, in order. Files are read as the pairs are taken, so they may be of any size.

        Args:
            source: One side of the pairs.
            target: The other side.
            links: The other aligner's links for these pairs, if `fit` had some.
        """
        return self._align(self._corpus(source, target, links))

    def align_pair(self, source: "Words | Tree", target: "Words | Tree", links: Links | None = None) -> AlignedPair:
        """Return one pair with its links. A pair that would be set aside is a RetrainError.

        Args:
            source: A line, a list of tokens or a tree.
            target: The same for the other side.
            links: The other aligner's links for the pair, if `fit` had some.
        """
        (pair,) = self._align(self._corpus(source, target, links, is_one_pair=True))
        return pair

    def save(self, path: PathLike) -> None:
        """Write the model, for `load` or `--load-model`."""
        self.model.save(path)

    @classmethod
    def load(
        cls,
        path: PathLike,
        *,
        encoder: Encoders = None,
        threshold: float | None = None,
        resources: Resources | None = None,
        force: bool = False,
    ) -> Self:
        """Return an aligner with a model that `save`, `--save-model` or `retrain run` wrote.

        Args:
            encoder: Where the model's encoder is now: a folder, or its name, which is then downloaded if need be.
            resources: Threads and the cluster.
            force: Whether to go on though the sides seem out of step, swapped, or unsuited to the model.
        """
        return cls(model=Model.load(path, encoder=encoder), threshold=threshold, resources=resources, force=force)
