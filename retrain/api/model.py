"""A trained model: applying it, and studying it."""

import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from retrain.api.arguments import (
    LinkLists,
    Links,
    Strings,
    Trees,
    Words,
    corpus_of,
    known_format,
    link_file,
    tree_line,
    words_line,
)
from retrain.base.checks import check_choice, check_count, check_share
from retrain.base.errors import RetrainError
from retrain.base.files.output import PathLike, check_outputs, write_lines
from retrain.corpus.batches import batch_of
from retrain.corpus.gold import Gold, read_gold
from retrain.corpus.inputs import Corpus, LinkFile
from retrain.corpus.lines import Source
from retrain.corpus.opening import announce
from retrain.corpus.problems import Problem, Summary
from retrain.corpus.purpose import FOR_LINKS, SHOWN, Purpose
from retrain.corpus.reader import CorpusReader
from retrain.corpus.sentences import Reading
from retrain.corpus.streams import format_of_lines
from retrain.engine.reading import open_session
from retrain.engine.runner import open_runner
from retrain.engine.session import Resources, Session
from retrain.models import interface
from retrain.models.applier import check_usable
from retrain.models.files import load_model, save_model
from retrain.models.jobs import apply_model
from retrain.models.kinds import MODELS
from retrain.models.open_vocabulary import OpenVocabularyModel
from retrain.models.syntax import SyntaxModel
from retrain.pipeline.feeders import Feeder
from retrain.pipeline.stages import AlignedBatch, Sink
from retrain.pretrained.reference import files_of
from retrain.pretrained.settings import Encoders, encoder_names
from retrain.study import rules as listing
from retrain.study.explain import Explanation, alignment_of, explain_links, explain_pair, explanation_lines
from retrain.study.graphs import dot_lines, graphml_lines
from retrain.study.results import Alignment, Derivation, Rule, decode_rule
from retrain.study.settings import RULE_FORMATS, RULE_ORDERS, RULES_LISTED

if TYPE_CHECKING:
    import networkx as nx
    from nltk import Tree


@dataclass(frozen=True)
class RuleStatistics:
    """One row of `retrain rules`."""

    rule: Rule
    """The rule itself."""
    probability: float
    """p(rule | root label). Under "size" it is also conditioned on the rule's size."""
    weight: float
    """The probability times the factor for the rule's size, which is 1 except under "size"."""
    rank: int
    """The rank of the probability among all rules, from 1."""
    expected: float
    """The expected count under the final weights."""
    bootstrap: float
    """How often the derivations of the bootstrap links use the rule."""
    forests: float
    """In how many forests the rule occurs."""
    viterbi: float
    """How often the best derivations use the rule."""


class Model:
    """A trained model, from `realign` or `Model.load`. It sees words in lower case, and trees under TOP."""

    def __init__(self, _trained: interface.AlignmentModel, _name: str = "the model") -> None:
        self._trained = _trained
        self._name = _name
        self._path: str | None = None
        self._applied: dict[tuple[int, bool], OpenVocabularyModel] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Model, (self._trained, self._name)

    @property
    def kind(self) -> str:
        """guided, size or plain; text from `realign` without trees; bootstrap from `align`."""
        return self._trained.settings.model

    @property
    def _syntax(self) -> SyntaxModel:
        if not isinstance(self._trained, SyntaxModel):
            raise RetrainError(f"{self._name}: a {self.kind} model has no rules; train one with realign, on trees")
        return self._trained

    def _for(self, given: int, has_scores: bool = False) -> OpenVocabularyModel:
        """Return the model for pairs with so many files of links. Its tables are kept for later calls."""
        if (given, has_scores) not in self._applied:
            check_usable(self._trained, given, has_scores, self._name)
        return self._applied.setdefault((given, has_scores), OpenVocabularyModel(self._trained, given, has_scores))

    def _files(self) -> list[PathLike | None]:
        """Return the files that it came from, which no output may replace."""
        encoders = self._trained.mix.encoder.encoders if self._trained.mix.encoder else ()
        return [self._path, *files_of(each.reference for each in encoders)]

    def _as_trained(self, corpus: Corpus) -> Corpus:
        """Return the corpus as the model reads it: one that was trained on raw text tokenises."""
        return replace(corpus, tokenize=True) if self._trained.tokenizes else corpus

    def _reading(self, purpose: Purpose) -> dict[str, Any]:
        """Return how a corpus is opened for it."""
        wanted = {"need_trees": self.kind in MODELS, "text_will_do": bool(self._trained.mix.hmm)}
        return wanted | {"purpose": purpose._replace(cuts=self._trained.cuts)}

    def _open(self, corpus: Corpus, purpose: Purpose, threshold: float | None = None) -> tuple[CorpusReader, Feeder]:
        """Open a corpus that is to be aligned as it is read."""
        check_share("threshold", threshold)
        applied = self._for(len(corpus.evidence), purpose.has_scores)
        return CorpusReader(self._as_trained(corpus), **self._reading(purpose)), Feeder(applied, threshold)

    def _session(
        self,
        corpus: Corpus,
        resources: Resources | None,
        outputs: Sequence[PathLike | None],
        purpose: Purpose,
        **more: Any,
    ) -> AbstractContextManager[Session]:
        """Open a corpus that is to be aligned and then gone through again."""
        self._for(len(corpus.evidence))
        check_outputs([*outputs, resources.set_aside if resources else None], self._files())
        more |= self._reading(purpose)
        return open_session(self._as_trained(corpus), resources, outputs, symbols=self._trained.symbols, **more)

    @classmethod
    def load(cls, path: PathLike, *, encoder: Encoders = None) -> "Model":
        """Read a model that `--save-model` or `save` wrote.

        Args:
            path: The file.
            encoder: Where the model's encoder is now: a folder, or its name, which is then downloaded if need be.
        """
        trained = load_model(path)
        if names := encoder_names(encoder):
            if not trained.mix.encoder:
                raise RetrainError(f"{path}: this model has no encoder; leave out --encoder, or train a model with it")
            trained = trained.with_encoders(lambda own: own.found_at(names))
        announce([f"{path} as a {trained.settings.model} model"])
        model = cls(trained, str(path))
        model._path = os.path.abspath(path)
        return model

    def save(self, path: PathLike) -> None:
        """Write the model, for `--load-model` or `load`.

        Args:
            path: The file.
        """
        check_outputs([path], self._files()[1:])
        save_model(self._trained, path)

    @property
    def log_likelihoods(self) -> list[float]:
        """The log likelihood of the training pairs before each update of EM, and last under the final weights.

        Under "guided", each pair is judged without its own counts.
        """
        return list(self._trained.log_likelihoods)

    def rules(self) -> Iterator[RuleStatistics]:
        """Yield every rule with its probability and counts."""
        table = listing.rule_table(self._syntax)
        names = ("probability", "weight", "rank", "expected", "bootstrap", "forests", "viterbi")
        for index, row in enumerate(zip(*(table.columns[name].tolist() for name in names), strict=True)):
            rule = decode_rule(table.rules.tokens.at(index), table.symbols, table.rules.links.at(index).tolist())
            yield RuleStatistics(rule, *row)

    def write_rules(
        self,
        output: PathLike,
        *,
        beside: "Model | None" = None,
        label: str | None = None,
        word: str | None = None,
        size: int | None = None,
        pattern: str | None = None,
        sort: str = "viterbi",
        limit: int | None = None,
        format: str | None = None,
    ) -> None:
        """List the rules, as `retrain rules` does.

        Args:
            output: The path to write, or "-" for standard output.
            beside: A second model, whose columns stand beside this one's.
            label: List only the rules with this root label.
            word: List only the rules with this word, on either side.
            size: List only the rules with so many expanded nodes.
            pattern: List only the rules whose text matches this regular expression.
            sort: The column to sort by, highest first, or "gainers" or "losers".
            limit: The most rules to list, or 0 for all. By default 30 in a table, and otherwise all.
            format: "table", "tsv", "json" or "parquet". By default it follows the suffix of `output`.
        """
        check_choice("sort", sort, RULE_ORDERS)
        check_choice("format", format, RULE_FORMATS)
        check_count("limit", limit, least=0)
        check_outputs([output], [*self._files(), *(beside._files() if beside else ())])
        format = format or next((each[1:] for each in Path(output).suffixes if each[1:] in RULE_FORMATS), "table")
        limit = RULES_LISTED if limit is None and format == "table" else limit or None
        table = listing.rule_table(self._syntax)
        if beside:
            table = listing.side_by_side(table, listing.rule_table(beside._syntax))
        table = listing.select(table, label, word, size, pattern)
        listing.write_rules(table.take(listing.ranking(table, sort, limit)), output, format)

    def align(
        self,
        trees: Trees,
        strings: Strings,
        links: LinkLists | None = None,
        *,
        threshold: float | None = None,
        jobs: int | None = None,
    ) -> "Realignment":
        """Align pairs with no training.

        Args:
            trees: A path, or for each pair an `nltk.Tree`, bracket text, a spaCy or Stanza document, or None for a
                failed parse.
            strings: A path, or for each pair a list of tokens or a tokenised line.
            links: Your own links: a path, or for each pair (i, j) tuples or a line of i-j.
            threshold: Keep the links with this posterior. By default, the model's own choice.
            jobs: The number of threads. By default, one for each core.
        """
        reader, feeder = self._open(corpus_of(trees, strings, links), Purpose(SHOWN), threshold)
        with open_runner(jobs) as runner:
            found = alignments_in(feeder.corpus(reader, Sink(), runner))
        return Realignment(found, self, reader.problems.summarise(reader.pairs, "aligned").problems)

    @cached_property
    def _pair_feeder(self) -> Feeder:
        return Feeder(self._for(0))

    def align_pair(self, tree: "Tree | Words", string: Words, *, threshold: float | None = None) -> Alignment:
        """Return what `align` gives one pair, in milliseconds. A pair that would be set aside is a RetrainError.

        Args:
            tree: The target side: a tree, or a sentence if the model needs no trees.
            string: The source side, as a list of tokens or a line, which is raw if the model was trained on raw text.
            threshold: Keep the links with this posterior. By default, the model's own choice.
        """
        check_share("threshold", threshold)
        sides = words_line(string), tree_line(tree)
        formats = (
            known_format(string, as_words=True) or format_of_lines([sides[0]]),
            known_format(tree) or format_of_lines([sides[1]], needs_trees=self.kind in MODELS),
        )
        if self.kind in MODELS and formats[1] == "tokens":
            raise RetrainError(f"{self._name}: a {self.kind} model needs a tree, and not the words alone")
        reading = Reading(tokenize=self._trained.tokenizes, purpose=Purpose(SHOWN, cuts=self._trained.cuts))
        batch = batch_of([sides], formats, reading)
        (done,) = self._pair_feeder.at(threshold).batches([batch], Sink[AlignedBatch]())
        for problem in (*done.findings.problems, *done.problems):
            raise RetrainError(f"{problem.kind}: {problem.detail}")
        return alignments_in([done.value])[0]

    def _reader_of_line(self, corpus: Corpus, line: int) -> CorpusReader:
        wanted = self._reading(Purpose(SHOWN))
        wanted["text_will_do"] = False
        return CorpusReader(self._as_trained(corpus), only=np.array([line - 1]), **wanted)

    def _explain(self, tree: "Tree", string: Words, links: Links | None) -> Explanation:
        corpus = corpus_of([tree], [string], None if links is None else [links])
        return explain_pair(self._syntax, self._for(len(corpus.evidence)), self._reader_of_line(corpus, 1), 1)

    def derivations(self, tree: "Tree", string: Words, links: Links | None = None, *, k: int = 1) -> list[Derivation]:
        """Return the best derivations of a pair, best first.

        Args:
            tree: An `nltk.Tree`, bracket text, or a spaCy or Stanza document.
            string: The other side, as a list of tokens or a tokenised line.
            links: Your own links for the pair, if the model was trained with some.
            k: How many to return.
        """
        return self._explain(tree, string, links).derivations(k)

    def forest(self, tree: "Tree", string: Words, links: Links | None = None) -> "nx.DiGraph":
        """Return a pair's derivation forest as a graph.

        The goal is the node "item0", and each node has a `kind` and a `label`. An "item" has a string span from
        `start` to `end`, and points to the "rule" nodes that derive it. Those have a `log_weight` and a
        `posterior`, and point to their tails. A "partial" item holds the first variables of a rule with more than
        two.

        Args:
            tree: An `nltk.Tree`, bracket text, or a spaCy or Stanza document.
            string: The other side, as a list of tokens or a tokenised line.
            links: Your own links for the pair, if the model was trained with some.
        """
        return self._explain(tree, string, links).graph()

    def explain(
        self, corpus: Corpus, line: int, *, k: int = 3, graphml: PathLike | None = None, dot: PathLike | None = None
    ) -> str:
        """Return what `retrain explain` prints of one pair.

        Args:
            corpus: The files of the corpus, and how to read them.
            line: The pair, counted from 1.
            k: How many derivations to show.
            graphml: Where to write the pair's forest as GraphML.
            dot: Where to write it for Graphviz.
        """
        check_count("line", line, most=10**12)
        check_outputs([graphml, dot], [*corpus.paths(), *self._files()])
        applied, reader = self._for(len(corpus.evidence)), self._reader_of_line(corpus, line)
        if not (graphml or dot or isinstance(self._trained, SyntaxModel)):
            return "\n".join(explain_links(applied, reader, line))
        explanation = explain_pair(self._syntax, applied, reader, line)
        for path, lines in ((graphml, graphml_lines), (dot, dot_lines)):
            if path:
                write_lines(path, lines(explanation.graph()))
        return "\n".join(explanation_lines(explanation, k))

    def write_report(
        self,
        corpus: Corpus,
        output: PathLike,
        *,
        gold: LinkFile | PathLike | None = None,
        resources: Resources | None = None,
    ) -> Summary:
        """Write the HTML report of what the model does to a corpus, as `retrain report` does.

        Args:
            corpus: The files of the corpus, and how to read them.
            output: The path to write, or "-" for standard output.
            gold: Gold links for the first pairs, in which i?j marks a possible link.
            resources: Threads, the work folder and the cluster. None of them changes the output.
        """
        from retrain.study.report import write_report

        if not (self._trained.mix.hmm or corpus.evidence):
            raise RetrainError("the report compares with the bootstrap links, and this model has none; give --links")
        links, read = open_gold(gold)
        with self._session(corpus, resources, [output], FOR_LINKS, also_read=read) as session:
            by_pair = links.for_corpus(session.ids, session.pairs) if links else None
            write_report(session, apply_model(session, self._trained), by_pair, output)
            return session.summarise("aligned")


@dataclass(frozen=True)
class Realignment:
    """The result of aligning pairs in memory."""

    alignments: list[Alignment] = field(repr=False)
    """One for each pair, in order."""
    model: Model
    """The model that aligned them."""
    problems: list[Problem]
    """What was wrong with any of the pairs."""


def open_gold(gold: LinkFile | PathLike | None) -> tuple[Gold | None, list[Source]]:
    """The gold links, and the file that they were read from."""
    if gold is None:
        return None, []
    file = link_file("gold", gold)
    reader = file.open("gold")
    links = read_gold(reader)
    announce([reader], "the gold")
    return links, [file.source]


def alignments_in(batches: Iterable[AlignedBatch]) -> list[Alignment]:
    return [
        alignment_of(shard, aligned, pair, symbols)
        for shard, symbols, aligned, *_ in batches
        for pair in range(shard.pairs)
    ]


def for_plain_text(model: Model) -> Model:
    """Return the part of a model that aligns plain text with no links of the user's, or raise why there is none."""
    plain = model._trained.without_trees(with_views=True)
    return model if plain is model._trained else Model(plain, model._name)
