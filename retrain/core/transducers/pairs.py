"""The derivations of (tree, output) pairs under one transducer, by the bilingual CKY that re-alignment uses."""

from collections.abc import Sequence
from graphlib import CycleError, TopologicalSorter

import numpy as np

from retrain.base import limits
from retrain.base.arrays.ragged import ragged
from retrain.base.errors import LimitError, RetrainError
from retrain.core.cky import build_forests
from retrain.core.forests import Anchors, Forests
from retrain.core.index import index_rules
from retrain.core.rules import MAX_STATES, MAX_VARIABLES, Rules, call_token, state_token
from retrain.core.transducers.transducer import TransducerGrammar, TransducerRule
from retrain.core.trees import Call, Token, Variable, encode_tree, tokens_of
from retrain.data.cells import to_cell
from retrain.data.shard import Parses, Shard, pool_alignments
from retrain.data.tokens import CLOSE, WORD, to_token
from retrain.data.vocabulary import Memo, Vocabulary


def _ordered_states(transducer: TransducerGrammar) -> list[str]:
    """Each comes after those that its state-changing rules call."""
    sorter = TopologicalSorter[str](dict.fromkeys(transducer.by_state, ()))
    for rule in transducer.rules:
        if isinstance(rule.left, Variable):
            sorter.add(rule.state, *(call.state for call in rule.calls))
    try:
        return list(sorter.static_order())
    except CycleError as error:
        path = " -> ".join(reversed(error.args[1]))
        raise RetrainError(f"state-changing rules form a cycle ({path}); remove one of them") from None


def _as_word(token: Token) -> str:
    """The chart parses strings, so to it the brackets of an output tree are words too."""
    return token.text if token.kind == WORD else f"\0{token.kind}{token.text}"


def _shown(word: str) -> str:
    return word if word[:1] != "\0" else f"{word[2:]}(" if word[2:] else ")"


def words_of_output(output: Sequence[Token]) -> list[str]:
    return [_shown(_as_word(token)) for token in output]


def _links(rule: TransducerRule) -> list[int]:
    words, leaves = sum(isinstance(each, str) for each in rule.right), sum(each.kind == WORD for each in rule.pattern)
    return [to_cell(word, leaf) for word in range(words) for leaf in range(leaves)]


def fits_chart(tree: Sequence[Token], output: Sequence[Token]) -> bool:
    return len(output) <= limits.LONGEST_LENGTH and len(tree) <= 3 * limits.TREE_NODES


TOO_LARGE = f"its forest is over the limit of {limits.CHART_EDGES:,} edges; split it"


def check_chart(pair: tuple[Sequence[Token], Sequence[Token]], forests: Forests | None = None) -> None:
    if not fits_chart(*pair):
        raise LimitError(f"a pair may have {limits.LONGEST_LENGTH:,} words and {limits.TREE_NODES:,} nodes; split it")
    if forests and forests.too_large.any():
        raise LimitError(TOO_LARGE)


class PairParser:
    """A rule's key is its position, so that duplicates stay separate. Threads may share one."""

    def __init__(self, transducer: TransducerGrammar, has_links: bool = False) -> None:
        """If it `has_links`, a rule links each word of its string to each of its leaves."""
        states, vocabulary = {state: n for n, state in enumerate(_ordered_states(transducer))}, Vocabulary()
        if len(states) >= MAX_STATES or any(len(rule.labels) > MAX_VARIABLES for rule in transducer.rules):
            raise LimitError(f"a grammar may have {MAX_STATES - 1:,} states, and a rule {MAX_VARIABLES:,} variables")

        def encode(each: Token | Call) -> int:
            if isinstance(each, Call):
                return call_token(states[each.state], each.variable)
            return to_token(vocabulary.numbers[_as_word(each)], WORD)

        rows = [
            [
                *encode_tree(rule.pattern, vocabulary),
                state_token(states[rule.state]),
                *map(encode, tokens_of(rule.right)),
            ]
            for rule in transducer.rules
        ]
        links = [_links(rule) if has_links and not transducer.writes_trees else [] for rule in transducer.rules]
        rules = Rules(np.arange(len(rows)), ragged(rows), ragged(links))
        self._index = index_rules(rules, deletes=any(rule.deleted for rule in transducer.rules))
        self._start, self._vocabulary = states[transducer.start], vocabulary

    def _symbol(self, text: str) -> int:
        """All that no rule has share one number."""
        return self._vocabulary.find(text) or len(self._vocabulary)

    @property
    def symbols(self) -> list[str]:
        """Those of a `shard_of`, as people see them."""
        return [*map(_shown, self._vocabulary.symbols), "?"]

    def shard_of(self, pairs: Sequence[tuple[Sequence[Token], Sequence[Token]]]) -> Shard:
        """Each must be one that `fits_chart`."""
        in_output = Memo[Token, int](lambda token: self._symbol(_as_word(token)))
        in_tree = Memo[Token, int](
            lambda each: CLOSE if each.kind == CLOSE else to_token(self._symbol(each.text), each.kind)
        )
        trees = ragged([list(map(in_tree.__getitem__, tree)) for tree, _ in pairs])
        words, empty = (
            ragged([list(map(in_output.__getitem__, output)) for _, output in pairs]),
            ragged([[]] * len(pairs)),
        )
        parses = Parses(np.arange(len(pairs) + 1), trees, np.zeros(len(pairs), np.int32), np.ones(len(pairs)))
        return Shard(0, words, empty, parses, empty, pool_alignments([], [], len(pairs)))

    def parse(self, shard: Shard) -> tuple[Forests, Anchors]:
        return build_forests(shard, self._index, self._start)
