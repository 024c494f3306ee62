"""Reading a file of rules: a tree grammar, a context-free grammar or a transducer."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from retrain.base.errors import RetrainError, error_at, excerpt
from retrain.base.files.lines import Input, name_of
from retrain.core.grammar import TreeGrammar, columns_of
from retrain.core.grammars.treebank import EMPTY_STRING
from retrain.core.tiburon.notation import Notation, plain
from retrain.core.tiburon.terms import (
    LEFT_TOKEN,
    QUOTED,
    RIGHT_TOKEN,
    STATE,
    SYMBOL,
    TREE_TOKEN,
    WEIGHT,
    numbered_lines,
    read_terms,
    without_comment,
)
from retrain.core.transducers.transducer import TransducerGrammar, TransducerRule
from retrain.core.trees import Call, Hedge, Token, hedge_of
from retrain.data import escapes
from retrain.data.tokens import VARIABLE, WORD
from retrain.data.vocabulary import Memo

HEADER = re.compile(r"%[ \t]*TYPE[ \t]+(\S+)")
_OF_RULES = {"RTG": True, "CFG": False, "XR": True, "XRS": False}
"""By the name in a header: whether its right sides are trees."""
OF_EXAMPLES = {"TREE": "trees", "TREEBATCH": "trees", "STRING": "strings", "STRINGBATCH": "strings"}
_SIDES = re.compile(rf"((?>{QUOTED}|.)*?)->(.*?)(?:@[ \t]*([0-9]{{1,9}}))?")
_STATE_AND_LEFT = re.compile(rf"({STATE})[ \t]*\.(.*)")
_UNFINISHED = re.compile(r'(?:^|[ \t])(@[^ \t"]*(?:[ \t]+[^ \t"]+)?)$|[^ \t][ \t]+#[ \t]+([^ \t")]+)$')


class _Line(NamedTuple):
    number: int
    left: str
    right: str
    log_weight: float
    tie: int


def header_of(name: str, line: str) -> str | None:
    if (match := HEADER.match(line)) and match[1] not in (*_OF_RULES, *OF_EXAMPLES):
        raise error_at(name, 1, f"{excerpt(match[1])} is no type; give {', '.join((*_OF_RULES, *OF_EXAMPLES))}")
    return match[1] if match else None


def _split(number: int, line: str, notation: Notation) -> _Line:
    if not (match := _SIDES.fullmatch(line)):
        raise ValueError(f"expected 'left side -> right side # weight' but found {excerpt(line)}")
    right, log_weight = match[2].strip(" \t"), 0.0
    if weight := WEIGHT.search(right):
        right, log_weight = right[: weight.start()].rstrip(" \t"), notation.read_weight(weight[1])
    elif (unfinished := _UNFINISHED.search(right)) and unfinished[1]:
        raise ValueError("a tie is @ and a whole number, at the end of the rule; quote a word that has @")
    elif unfinished:
        notation.read_weight(unfinished[2])
    return _Line(number, match[1].strip(" \t"), right, log_weight, int(match[3] or 0))


class _Reader:
    def __init__(self, name: str, header: str | None) -> None:
        self._name = name
        self.verbatim: set[str] = set()
        self.symbol: Callable[[str], str] = Memo[str, str](self._read_symbol).__getitem__
        self.kinds: dict[bool, int] = {_OF_RULES[header]: 1} if header else {}
        """By whether it writes a tree: the first line that shows it. One word or one call may be either."""

    def _read_symbol(self, written: str) -> str:
        if escapes.tiburon(symbol := plain(written)) != written:
            self.verbatim.add(symbol)
        return symbol

    def each(self, read: Callable[..., Any], lines: Sequence[Any]) -> list[Any]:
        """Each line starts with its number."""
        found = []
        for line in lines:
            try:
                found.append(read(line))
            except ValueError as error:
                raise error_at(self._name, line[0], str(error)) from None
        return found

    def right(self, line: _Line, call: Callable[[re.Match[str]], Call] | None = None) -> list[Any]:
        if line.right == EMPTY_STRING:
            return []
        tokens, terms = read_terms(line.right, RIGHT_TOKEN if call else TREE_TOKEN, self.symbol, call)
        if terms == 0 or (terms > 1 and EMPTY_STRING in line.right.split()):
            raise ValueError(f"the right side must be a tree, a string, or {EMPTY_STRING} alone")
        if len(tokens) > 1:
            self.kinds.setdefault(terms == 1, line.number)
        if len(self.kinds) > 1:
            raise ValueError(
                f"line {self.kinds[True]} writes a tree and line {self.kinds[False]} a string; keep one kind"
            )
        return tokens

    def filled(self, right: Hedge) -> Hedge:
        """No tree is empty, so there *e* is a leaf like any other."""
        return right or (self.symbol(EMPTY_STRING),)

    def rule(self, line: _Line) -> TransducerRule:
        if not (sides := _STATE_AND_LEFT.fullmatch(line.left)):
            raise ValueError(f"expected 'state.TREE' before the arrow but found {excerpt(line.left)}")
        names: list[str] = []

        def variable(match: re.Match[str]) -> Token:
            if match["name"] in names:
                raise ValueError("two variables have the same name; rename one")
            names.append(match["name"])
            return Token(VARIABLE, self.symbol(match["label"]) if match["label"] else "")

        def call(match: re.Match[str]) -> Call:
            if match["name"] not in names:
                raise ValueError(f"{excerpt(match[0])} calls no variable of the left side; quote it if it is a word")
            return Call(self.symbol(match["state"]), names.index(match["name"]))

        left, terms = read_terms(sides[2], LEFT_TOKEN, self.symbol, variable)
        if terms != 1:
            raise ValueError(f"{excerpt(sides[2])} is not one tree; write trees as LABEL(child child)")
        right = hedge_of(self.right(line, call))
        return TransducerRule(self.symbol(sides[1]), hedge_of(left)[0], right, line.log_weight, line.tie)

    def transducer(self, start: str, lines: Sequence[_Line]) -> TransducerGrammar:
        rules = self.each(self.rule, lines)
        if True in self.kinds:
            rules = [rule if rule.right else replace(rule, right=self.filled(())) for rule in rules]
        return TransducerGrammar(self.symbol(start), tuple(rules), True in self.kinds)

    def grammar(self, start: str, lines: Sequence[_Line]) -> TreeGrammar:
        """A leaf is a state if it has rules."""
        states = {name: n for n, name in enumerate(dict.fromkeys([start, *(line.left for line in lines)]))}
        numbers = {Token(WORD, self.symbol(name)): number for name, number in states.items()}

        def production(line: _Line) -> tuple[list[int], Hedge]:
            if not re.fullmatch(SYMBOL, line.left):
                raise ValueError(f"expected one state before the arrow but found {excerpt(line.left)}")
            tokens, places = self.right(line), count()
            tails = [numbers[token] for token in tokens if token in numbers]
            return tails, hedge_of(next(places) if token in numbers else token for token in tokens)

        read = self.each(production, lines)
        writes_trees = True in self.kinds or not (self.kinds or any(not right for _, right in read))
        rights = [self.filled(right) if writes_trees else right for _, right in read]
        rows = [(states[line.left], tails, line.log_weight) for line, (tails, _) in zip(lines, read, strict=True)]
        ties = np.array([line.tie for line in lines], np.int64)
        return TreeGrammar(
            list(map(self.symbol, states)), 0, *columns_of(rows), rights.__getitem__, writes_trees, ties=ties
        )


def _other_kind(lines: Sequence[str]) -> str | None:
    """Return what a file has in the place of a start state and rules, with the remedy."""
    if "|||" in lines[0]:
        return "a table for a decoder; extract it with --format tiburon"
    if not any("->" in line for line in lines[:20]):
        return (
            f"{'trees' if lines[0].endswith(')') else 'text'}, and no grammar; give it as --trees, --outputs or --pairs"
        )
    if "->" in lines[0] and any(re.search(r"""['"] *[|\[]|-> *['"]""", line) for line in lines[:1000]):
        return "a grammar in NLTK's notation, or one without its start state; read the former with Grammar.from_nltk"
    return None


def read_rules(given: Input, encoding: str, notation: Notation) -> tuple[TreeGrammar | TransducerGrammar, Notation]:
    name, numbered = name_of(given), list(numbered_lines(given, encoding))
    header = header_of(name, numbered[0][1]) if numbered else None
    if header in OF_EXAMPLES:
        raise RetrainError(
            f"{name}: this has {OF_EXAMPLES[header]}, and no grammar; give it as --trees, --outputs or --pairs"
        )
    content = [(number, line) for number, written in numbered if (line := without_comment(written))]
    if not content or (len(content) == 1 and not header and re.fullmatch(STATE, content[0][1])):
        raise RetrainError(f"{name}: the grammar has no rules")
    if not header and (kind := _other_kind([line for _, line in content[:1000]])):
        raise RetrainError(f"{name}: this is {kind}")
    (number, start), reader = content[0], _Reader(name, header)
    if not re.fullmatch(SYMBOL, start):
        raise error_at(name, number, f"expected the start state alone but found {excerpt(start)}")
    lines = reader.each(lambda each: _split(each[0], each[1], notation), content[1:])
    is_grammar = any(line.left == start for line in lines) or not any("." in line.left for line in lines)
    member = (reader.grammar if (header in ("RTG", "CFG") if header else is_grammar) else reader.transducer)(
        start, lines
    )
    has_start = member.by_state[member.start] if isinstance(member, TransducerGrammar) else 0 in member.heads
    if lines and not has_start:
        raise error_at(name, number, f"the start state {excerpt(start)} has no rule; spell it as the rules do")
    return member, replace(notation, verbatim=frozenset(reader.verbatim))
