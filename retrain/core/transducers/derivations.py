"""The derivations of examples under a chain, in the form that EM needs."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from retrain.base.arrays.ragged import Array, Ragged, concatenate, owners, select_rows, starts
from retrain.base.arrays.sparse_counts import sum_by_key
from retrain.base.errors import LimitError, RetrainError
from retrain.core.cycles import expected_uses, inside_weights
from retrain.core.em import Expectation, log_ratio
from retrain.core.forests import LEFT, NONE, RULE, Forests
from retrain.core.grammars.parsing import StringParser
from retrain.core.inference import inside_outside, viterbi
from retrain.core.packing import PackedGrammar, united
from retrain.core.transducers.cascade import Chain, Tokens
from retrain.core.transducers.composition import compose
from retrain.core.transducers.pairs import TOO_LARGE, PairParser, fits_chart
from retrain.core.transducers.transducer import TransducerGrammar

_BATCH, _BATCH_WORK = 250, 20_000_000
"""The most examples of a batch, and the most steps of parsing that they might take."""


class Example(NamedTuple):
    """A side that is None is not observed."""

    tree: Tokens | None
    output: Tokens | None


class ExampleForests(NamedTuple):
    """Of consecutive examples. The RULE of an edge is a row of `rules`."""

    forests: Forests | PackedGrammar
    """Those that may have cycles are `united`."""
    rules: Ragged
    """The rules of the chain that make up each."""
    faults: list[str]
    """By example: the limit that it is over, if any."""
    best_only: bool

    def _edge_weights(self, log_weights: Array) -> Array:
        rules = self.rules
        return self.forests.per_edge(np.bincount(owners(rules.start), log_weights[rules.values], rules.rows))

    def log_totals(self, log_weights: Array) -> Array:
        """By example."""
        if isinstance(forests := self.forests, Forests):
            return (viterbi if self.best_only else inside_outside)(forests, self._edge_weights(log_weights))[0]
        inside, _ = inside_weights(forests, self._edge_weights(log_weights), self.best_only)
        return inside[forests.edges[: len(self.faults), LEFT]]

    def expect(self, log_weights: Array, counts: Array) -> Expectation:
        """The E-step, for examples that have these counts."""
        if isinstance(forests := self.forests, Forests):
            totals, uses = (viterbi if self.best_only else inside_outside)(forests, self._edge_weights(log_weights))
            by_row = forests.per_rule(uses * counts[forests.tree_of_edge()])
        else:
            inside, weights = inside_weights(forests, self._edge_weights(log_weights), self.best_only)
            totals = inside[forests.edges[: len(counts), LEFT]]
            # With these weights, the common start passes each example its count.
            weights[: len(counts)], inside[0] = (
                log_ratio(counts * np.isfinite(totals), np.ones(1)) - np.nan_to_num(totals, neginf=0),
                0,
            )
            by_row = forests.per_production(expected_uses(forests, weights, inside), self.rules.rows)
        is_derived = np.isfinite(totals)
        by_rule = sum_by_key(self.rules.values, by_row[owners(self.rules.start)])
        return Expectation(*by_rule, float(totals[is_derived] @ counts[is_derived]))


def _each_alone(count: int, first: int = 0) -> Ragged:
    return Ragged(np.arange(count + 1), np.arange(first, first + count, dtype=np.int32))


class _Parsed(NamedTuple):
    """The forest of one example."""

    packed: PackedGrammar
    origins: Array
    """By production: its row of `rules`, or NONE."""
    rules: Ragged
    fault: str = ""


def _joined(examples: Sequence[_Parsed], best_only: bool) -> ExampleForests:
    forests, tables = united([each.packed for each in examples]), {id(each.rules): each.rules for each in examples}
    first_rows = dict(zip(tables, starts([each.rows for each in tables.values()]).tolist(), strict=False))
    rows = [np.full(len(examples), NONE)]
    for packed, origins, rules, _ in examples:
        own = np.append(origins, NONE)[packed.edges[:, RULE]]
        rows.append(own + first_rows[id(rules)] * (own != NONE))
    forests.edges[:, RULE] = np.concatenate(rows)
    rules = concatenate(list(tables.values())) if len(tables) > 1 else examples[0].rules
    return ExampleForests(forests, rules, [each.fault for each in examples], best_only)


@dataclass(frozen=True, eq=False)
class ExampleParser:
    """Threads may share one."""

    chain: Chain
    composes: bool = False
    """Whether there are so many examples that composing the chain first pays."""

    @cached_property
    def _composed(self) -> tuple[TransducerGrammar, Ragged]:
        whole, rules = self.chain.stage(0).transducer, _each_alone(self.chain.first_rules[1])
        for stage in map(self.chain.stage, range(1, len(self.chain.members))):
            of_both = concatenate([rules, _each_alone(len(stage.transducer.rules), stage.first_rule)])
            whole, parts = compose(whole, stage.transducer)
            start, places = select_rows(of_both.start, parts.values)
            rules = Ragged(start[parts.start], of_both.values[places])
        return whole, rules

    def _pair_parser(self, has_output: bool) -> PairParser | None:
        """Bilingual CKY takes one transducer, in which no state-changing rules form a cycle."""
        with suppress(RetrainError):
            if self.composes or len(self.chain.members) == 1:
                whole = self._composed[0]
                silent = (replace(rule, right=tuple(rule.calls)) for rule in whole.rules)
                return PairParser(whole if has_output else whole.with_rules(silent))
        return None

    @cached_property
    def _of_pairs(self) -> PairParser | None:
        return self._pair_parser(True)

    @cached_property
    def _of_trees(self) -> PairParser | None:
        return self._pair_parser(False)

    @cached_property
    def _of_strings(self) -> tuple[StringParser, Ragged]:
        whole = self.chain.all_outputs(None)
        return StringParser(whole.grammar), whole.rules()

    def _by_cky(self, parser: PairParser, examples: Sequence[Example]) -> ExampleForests:
        forests, _ = parser.parse(parser.shard_of([(tree or (), output or ()) for tree, output in examples]))
        return ExampleForests(
            forests,
            self._composed[1].take(forests.keys),
            [TOO_LARGE * int(n) for n in forests.too_large],
            self.chain.best_only,
        )

    def _parsed(self, example: Example) -> _Parsed:
        tree, output = example
        try:
            if output is None or not self.chain.reads_strings:
                whole = self.chain.all_outputs(tree, output)
                return _Parsed(whole.grammar.packed, np.arange(len(whole.productions)), whole.rules())
            if tree is None:
                parser, rules = self._of_strings
            else:
                whole = self.chain.all_outputs(tree)
                parser, rules = StringParser(whole.grammar), whole.rules()
            parses, origins = parser.parse([each.text for each in output])
            return _Parsed(parses.packed, origins, rules)
        except LimitError as error:
            nothing = PackedGrammar(np.empty((0, 4), np.int32), 1, np.zeros(2, np.int64))
            return _Parsed(nothing, np.empty(0, np.int64), _each_alone(0), str(error))

    def _build(self, parser: PairParser | None, examples: Sequence[Example]) -> ExampleForests:
        return (
            self._by_cky(parser, examples)
            if parser
            else _joined(list(map(self._parsed, examples)), self.chain.best_only)
        )

    def batches(self, examples: Sequence[Example]) -> list[tuple[list[int], Callable[[], ExampleForests]]]:
        """Return the numbers of each batch's examples, and what builds its forests."""
        by_parser: dict[PairParser | None, list[int]] = {}
        for number, (tree, output) in enumerate(examples):
            parser = None
            if tree is None and self.chain.reads_strings:
                _ = self._of_strings
            elif tree is not None and fits_chart(tree, output or ()):
                is_yield = output is not None and self.chain.grammars == len(self.chain.members)
                parser = None if is_yield else self._of_trees if output is None else self._of_pairs
            by_parser.setdefault(parser, []).append(number)
        found: list[tuple[list[int], Callable[[], ExampleForests]]] = []
        for parser, numbers in by_parser.items():
            own, work = [], 0
            for number in numbers:
                own.append(number)
                work += 0 if parser else self.chain.first_rules[-1] * len(examples[number].output or ()) ** 3
                if len(own) == _BATCH or work > _BATCH_WORK or number == numbers[-1]:
                    found.append((own, partial(self._build, parser, [examples[each] for each in own])))
                    own, work = [], 0
        return found

    @cached_property
    def _first_and_rest(self) -> "list[ExampleParser]":
        parts = self.chain.members[:1], self.chain.members[1:]
        return [ExampleParser(replace(self.chain, members=each)) for each in parts]

    def log_weight(self, example: Example) -> float:
        if example.tree and self.chain.has_source and len(self.chain.members) > 1:
            # A given tree passes a language model unchanged, so the two are weighed apart.
            first, rest = self._first_and_rest
            return first.log_weight(example._replace(output=None)) + rest.log_weight(example)
        ((_, build),) = self.batches([example])
        if (forests := build()).faults[0]:
            raise LimitError(forests.faults[0])
        return float(forests.log_totals(self.log_weights)[0])

    @cached_property
    def log_weights(self) -> Array:
        return np.concatenate([each.log_weights for each in self.chain.members])
