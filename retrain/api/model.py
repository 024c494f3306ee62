"""A trained model: applying it, and studying it."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from retrain.api.arguments import (
    Links,
    Words,
    corpus_of,
    link_file,
)
from retrain.base.arrays.fingerprints import fingerprints
from retrain.base.arrays.ragged import ragged
from retrain.base.arrays.sparse_counts import positions_in
from retrain.base.checks import check_choice, check_count
from retrain.base.errors import RetrainError
from retrain.base.files.lines import Input
from retrain.base.files.output import PathLike, check_outputs, write_lines
from retrain.corpus.gold import Gold, read_gold
from retrain.corpus.inputs import Corpus, LinkFile
from retrain.corpus.opening import announce
from retrain.corpus.problems import Summary
from retrain.corpus.purpose import FOR_LINKS, SHOWN, Purpose
from retrain.corpus.reader import CorpusReader
from retrain.data.vocabulary import Vocabulary
from retrain.engine.session import Resources
from retrain.models.files import load_model, save_model
from retrain.models.loaded import LoadedModel
from retrain.models.open_vocabulary import OpenVocabularyModel
from retrain.models.syntax import SyntaxModel
from retrain.pipeline.applier import Applier
from retrain.pretrained.settings import Encoders, encoder_names
from retrain.study import rules as listing
from retrain.study.derivation import Derivation
from retrain.study.explain import Explanation, explain_links, explain_pair, explanation_lines
from retrain.study.graphs import dot_lines, graphml_lines
from retrain.study.pair_forest import PairForest
from retrain.study.rule import Rule, decode_rule, encode_rule
from retrain.study.settings import RULE_FORMATS, RULE_ORDERS, RULES_LISTED

if TYPE_CHECKING:
    import networkx as nx
    import pyarrow as pa
    from nltk import Tree

logger = logging.getLogger(__name__)

_FIGURES = "pair", "matrix", "derivation"


@dataclass(frozen=True)
class RuleStatistics:
    """One row of `retrain rules`."""

    rule: Rule
    """The rule itself."""
    probability: float
    """p(rule | root label). Under "size" it is also conditioned on the rule's size."""
    weight: float
    """The probability times the factor for the rule's size, which is 1 except under "size"; or your own weight."""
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
    root: str
    """The label of the rule's root."""
    size: int
    """The number of nodes that it expands."""


class Model:
    """A trained model, from `Aligner.model` or `Model.load`. It sees words in lower case, and trees under TOP."""

    def __init__(self, loaded: LoadedModel) -> None:
        self.loaded = loaded

    @property
    def kind(self) -> str:
        """guided, size, plain or custom; text from `realign` without trees; bootstrap from `align`."""
        return self.loaded.model.settings.model

    @classmethod
    def load(cls, path: PathLike, *, encoder: Encoders = None) -> "Model":
        """Read a model that `--save-model` or `save` wrote.

        Args:
            encoder: Where the model's encoder is now: a folder, or its name, which is then downloaded if need be.
        """
        trained = load_model(path)
        if names := encoder_names(encoder):
            if not trained.mix.encoder:
                raise RetrainError(f"{path}: this model has no encoder; leave out --encoder, or train a model with it")
            trained = trained.with_encoders(lambda own: own.found_at(names))
        announce([f"{path} as a {trained.settings.model} model"])
        return cls(LoadedModel(trained, path))

    def save(self, path: PathLike) -> None:
        """Write the model, for `--load-model` or `load`."""
        check_outputs([path], self.loaded.files()[1:])
        save_model(self.loaded.model, path)

    @property
    def log_likelihoods(self) -> list[float]:
        """The log likelihood of the training pairs before each update of EM, and last under the final weights.

        Under "guided", each pair is judged without its own counts.
        """
        return list(self.loaded.model.log_likelihoods)

    @property
    def history(self) -> "pa.Table":
        """A row for the first weights, and one for those after each `iteration`.

        It has the `log_likelihood`, the expected `uses` of rules, their `mean_size`, and the uses of each size.
        """
        import pyarrow as pa

        return pa.table(listing.history_columns(self.loaded.with_rules()))

    @property
    def rule_history(self) -> "pa.Table":
        """For each `iteration`, the expected count of the twenty rules that moved most, with a column for each."""
        import pyarrow as pa

        return pa.table({"iteration": self.history["iteration"], **listing.moved_rules(self.loaded.with_rules())})

    @cached_property
    def _table(self) -> listing.RuleTable:
        return listing.rule_table(self.loaded.with_rules())

    def _statistics(self, table: listing.RuleTable) -> Iterator[RuleStatistics]:
        names = ("probability", "weight", "rank", "expected", "bootstrap", "forests", "viterbi")
        for index, row in enumerate(zip(*(table.columns[name].tolist() for name in names), strict=True)):
            rule = decode_rule(table.rules.tokens.at(index), table.symbols, table.rules.links.at(index).tolist())
            yield RuleStatistics(rule, *row, rule.root, rule.size)  # type: ignore[call-arg]

    def rules(self) -> Iterator[RuleStatistics]:
        """Yield every rule with its probability and counts."""
        return self._statistics(self._table)

    def rule(self, rule: str) -> RuleStatistics | None:
        """Return a rule's probability and counts, or None if the model lacks it.

        Args:
            rule: A `Rule`, or its text.
        """
        model, keys = self.loaded.model, self._table.rules.keys
        row = positions_in(
            keys, fingerprints(ragged([encode_rule(Rule(rule), Vocabulary(model.symbols), model.folding)]))
        )
        return next(self._statistics(self._table.take(row[row < len(keys)])), None)

    def __repr__(self) -> str:
        model = self.loaded.model
        rules = (
            f": {len(model.grammar.rules.keys):,} rules, {model.updates} updates"
            if isinstance(model, SyntaxModel)
            else ""
        )
        return f"<Model {self.kind}{rules}>"

    def write_rules(
        self,
        output: PathLike,
        *,
        beside: "Model | Sequence[Model] | None" = None,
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
            beside: Further models, whose columns stand beside this one's.
            label: List only the rules with this root label.
            word: List only the rules with this word, on either side.
            size: List only the rules with so many expanded nodes.
            pattern: List only the rules whose text has this text, or a match of this regular expression.
            sort: The column to sort by, highest first, or "gainers" or "losers".
            limit: The most rules to list, or 0 for all. By default 30 in a table, and otherwise all.
            format: "table", "tsv", "json" or "parquet". By default it follows the suffix of `output`.
        """
        check_choice("sort", sort, RULE_ORDERS)
        check_choice("format", format, RULE_FORMATS)
        check_count("limit", limit, least=0)
        models = [self, *([beside] if isinstance(beside, Model) else beside or ())]
        check_outputs([output], [path for each in models for path in each.loaded.files()])
        format = format or next((each[1:] for each in Path(output).suffixes if each[1:] in RULE_FORMATS), "table")
        limit = RULES_LISTED if limit is None and format == "table" else limit or None
        table = listing.side_by_side([each._table for each in models]) if beside else self._table
        if not len((table := listing.select(table, label, word, size, pattern)).rules.keys):
            logger.info("no rule fits; a model has its words in lower case, and its labels as the trees do")
        listing.write_rules(table.take(listing.ranking(table, sort, limit)), output, format)

    def _explain(self, tree: "Tree", string: Words, links: Links | None) -> Explanation:
        corpus = corpus_of([tree], [string], None if links is None else [links])
        return explain_pair(self.loaded.with_rules(), *self._open_line(corpus, 1), 1)

    def _open_line(self, corpus: Corpus, line: int) -> tuple[OpenVocabularyModel, CorpusReader]:
        applier = Applier(self.loaded, Purpose(SHOWN), len(corpus.evidence))
        return applier.tables, applier.reader(corpus, only=np.array([line - 1]), text_will_do=False)

    def derivations(self, tree: "Tree", string: Words, links: Links | None = None, *, k: int = 1) -> list[Derivation]:
        """Return the best derivations of a pair, best first.

        Args:
            links: Your own links for the pair, if the model was trained with some.
            k: How many to return.
        """
        return self.derivation_forest(tree, string, links).best(k)

    def derivation_forest(self, tree: "Tree", string: Words, links: Links | None = None) -> PairForest:
        """Return all the derivations of a pair.

        Args:
            links: Your own links for the pair, if the model was trained with some.
        """
        return self._explain(tree, string, links).forest()

    def forest(self, tree: "Tree", string: Words, links: Links | None = None) -> "nx.DiGraph":
        """Return the `PairForest.graph` of a pair.

        Args:
            links: Your own links for the pair, if the model was trained with some.
        """
        return self.derivation_forest(tree, string, links).graph()

    def explain(
        self,
        corpus: Corpus,
        line: int,
        *,
        k: int = 3,
        graphml: PathLike | None = None,
        dot: PathLike | None = None,
        figures: PathLike | None = None,
    ) -> str:
        """Return what `retrain explain` prints of one pair.

        Args:
            line: The pair, counted from 1.
            k: How many derivations to show.
            graphml: Where to write the pair's forest as GraphML.
            dot: Where to write it for Graphviz.
            figures: A folder in which to draw the pair, its best derivation and its matrix, as SVG and as TikZ.
        """
        check_count("line", line, most=10**12)
        drawn = [Path(figures, name + suffix) for name in _FIGURES for suffix in (".svg", ".tex")] if figures else []
        if figures:
            Path(figures).mkdir(exist_ok=True)
        check_outputs([graphml, dot, *drawn], [*corpus.paths(), *self.loaded.files()])
        applied, reader = self._open_line(corpus, line)
        if graphml or dot or isinstance(self.loaded.model, SyntaxModel):
            explanation = explain_pair(self.loaded.with_rules(), applied, reader, line)
            pair, shown, best = explanation.pair, list(explanation_lines(explanation, k)), explanation.forest().best()
        else:
            (pair, shown), best = explain_links(applied, reader, line), []
        for path, lines in ((graphml, graphml_lines), (dot, dot_lines)):
            if path:
                write_lines(path, lines(explanation.forest().graph()))
        for path, draw in zip(
            drawn, (each for each in (pair.draw, pair.draw_matrix, *(d.draw for d in best)) for _ in "12"), strict=False
        ):
            draw(path)
        return "\n".join(shown)

    def write_report(
        self,
        corpus: Corpus,
        output: PathLike,
        *,
        gold: LinkFile | PathLike | None = None,
        resources: Resources | None = None,
    ) -> Summary:
        """Write the HTML report of what the model does to a corpus, as `retrain report` does."""
        from retrain.study.report import write_report

        if not (self.loaded.model.mix.hmm or corpus.evidence):
            raise RetrainError("the report compares with the bootstrap links, and this model has none; give --links")
        links, read = open_gold(gold)
        applier = Applier(self.loaded, FOR_LINKS, len(corpus.evidence))
        with applier.session(corpus, resources, [output], also_read=read) as session:
            by_pair = links.for_corpus(session.ids, session.pairs) if links else None
            write_report(session, applier.align_session(session), by_pair, output)
            return session.summarise("aligned")


def open_gold(gold: LinkFile | PathLike | None) -> tuple[Gold | None, list[Input]]:
    """The gold links, and the file that they were read from."""
    if gold is None:
        return None, []
    file = link_file("gold", gold)
    reader = file.open("gold")
    links = read_gold(reader)
    announce([reader], "the gold")
    return links, [file.source]
