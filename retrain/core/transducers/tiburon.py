"""Tiburon's transducer and training files. As in Tiburon, quotes are part of a symbol."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import accumulate, pairwise
from typing import NamedTuple

from retrain.base import limits
from retrain.base.errors import RetrainError, error_at, excerpt
from retrain.base.files.lines import OVERSIZE, Input, name_of, read_lines
from retrain.core.transducers.transducer import TransducerGrammar, TransducerRule
from retrain.core.trees import Call, Token, Tree, format_tree, hedge_of, tokens_of
from retrain.data.tokens import CLOSE, OPEN, VARIABLE, WORD

EMPTY_STRING = "*e*"
_QUOTED = r'(?>"""|"[^"]+"(?=[ \t().:"]|$)|"[^ \t]+?"(?=[ \t().]|$))'
_SYMBOL = rf"(?:{_QUOTED}|[^ \t()]+)"
_STATE = rf'(?:{_QUOTED}|[^ \t()."]+)'
_NAME = rf'(?:{_QUOTED}|[^ \t()":]+)'
_TREE_TOKEN = re.compile(rf"(?P<name>{_NAME}):(?P<label>{_SYMBOL})?|(?P<symbol>{_SYMBOL})(?P<opens>[ \t]*\()?|[()]")
_RULE = re.compile(rf"[ \t]*({_STATE})[ \t]*\.((?>{_QUOTED}|.)*?)->(.*?)(?:[ \t]*@[ \t]*([0-9]{{1,9}}))?")
_CALL = re.compile(rf'({_STATE})\.({_QUOTED}|[^ \t()."]+)')
_RIGHT_TOKEN = re.compile(rf"{_CALL.pattern}(?![^ \t()\"])|{_SYMBOL}(?:[ \t]*\()?|[()]")
_WORD = re.compile(rf"{_QUOTED}|[^ \t]+")
_COMMENT = re.compile(rf"{_QUOTED}|%.*")


class TrainingPair(NamedTuple):
    tree: tuple[Token, ...]
    output: tuple[Token, ...]
    weight: float = 1.0
    line: int = 0


def _content(given: Input, encoding: str) -> Iterator[tuple[int, str]]:
    for number, line in enumerate(read_lines(given, encoding), 1):
        if line == OVERSIZE:
            raise error_at(name_of(given), number, f"over {limits.LINE_CHARACTERS:,} characters; split it")
        if "%" in line:
            line = _COMMENT.sub(lambda match: "" if match[0][0] == "%" else match[0], line)
        if line := line.strip(" \t"):
            yield number, line


def _parse_tree(text: str) -> tuple[tuple[Token, ...], list[str]]:
    """Return the tokens and the variables' names. Raise ValueError with the cause."""
    tokens: list[Token] = []
    names = []
    depth = 0
    for match in _TREE_TOKEN.finditer(text):
        if (tokens and depth == 0) or match[0] == "(" or (match[0] == ")" and (not tokens or tokens[-1].kind == OPEN)):
            raise ValueError(f"{excerpt(text)} is not one tree; write trees as LABEL(child child)")
        if match["name"]:
            names.append(match["name"])
            tokens.append(Token(VARIABLE, match["label"] or ""))
        elif match["symbol"]:
            tokens.append(Token(OPEN if match["opens"] else WORD, match["symbol"]))
        else:
            tokens.append(Token(CLOSE))
        depth += {OPEN: 1, CLOSE: -1}.get(tokens[-1].kind, 0)
    if depth != 0 or not tokens:
        raise ValueError(f"the brackets of {excerpt(text)} do not balance")
    return tuple(tokens), names


def _weight(text: str) -> float:
    try:
        if 0 <= (weight := float(text)) < math.inf:
            return weight
    except ValueError:
        pass
    raise ValueError(f"{excerpt(text)} is not a weight or count; give a number from 0 up")


def _is_one_tree(symbols: Sequence[str]) -> bool:
    depths = list(accumulate(symbol.endswith("(") - (symbol == ")") for symbol in symbols))
    has_empty_node = any(first.endswith("(") and second == ")" for first, second in pairwise(symbols))
    return depths[-1] == 0 and min(depths[:-1], default=1) > 0 and "(" not in symbols and not has_empty_node


def _right_symbols(text: str) -> tuple[list[str], float]:
    symbols = [re.sub(r"[ \t]+\($", "(", match[0]) for match in _RIGHT_TOKEN.finditer(text)]
    weight = 1.0
    if any(symbol.startswith("@") for symbol in symbols[-2:]):
        raise ValueError("a tie is @ and a whole number, at the end of the rule; quote a word that has @")
    if len(symbols) > 2 and symbols[-2] == "#":
        symbols, weight = symbols[:-2], _weight(symbols[-1])
    elif len(symbols) > 1 and re.fullmatch(r"#[0-9.].*", symbols[-1]):
        symbols, weight = symbols[:-1], _weight(symbols[-1][1:])
    if not symbols or (EMPTY_STRING in symbols and len(symbols) > 1 and ")" not in symbols):
        raise ValueError(f"the right side must be a tree, words and state.variable calls, or {EMPTY_STRING} alone")
    if any(symbol.endswith(("(", ")")) for symbol in symbols) and not _is_one_tree(symbols):
        raise ValueError(f"{excerpt(text.strip())} is not one tree; write trees as LABEL(child child)")
    return symbols, weight


def parse_rule(line: str) -> TransducerRule:
    match = _RULE.fullmatch(line)
    if not match:
        raise ValueError(f"expected 'state.TREE -> right side # weight' but found {excerpt(line)}")
    left, names = _parse_tree(match[2])
    if len(set(names)) < len(names):
        raise ValueError("two variables have the same name; rename one")
    symbols, weight = _right_symbols(match[3])
    right: list[Token | Call] = []
    for symbol in symbols:
        call = _CALL.fullmatch(symbol)
        if call and call[2] not in names:
            raise ValueError(f"{excerpt(symbol)} calls no variable of the left side; quote it if it is a word")
        if call:
            right.append(Call(call[1], names.index(call[2])))
        elif symbols != [EMPTY_STRING]:
            right.append(
                Token(CLOSE)
                if symbol == ")"
                else Token(OPEN, symbol[:-1])
                if symbol.endswith("(")
                else Token(WORD, symbol)
            )
    return TransducerRule(match[1], hedge_of(left)[0], hedge_of(right), weight, int(match[4] or 0))


def _input_tree(text: str) -> tuple[Token, ...]:
    tree, variables = _parse_tree(text)
    if variables:
        raise ValueError("only a rule's tree can have variables; quote a word that has a colon")
    return tree


def read_trees(given: Input, encoding: str = "utf-8") -> Iterator[tuple[Token, ...]]:
    for number, line in _content(given, encoding):
        try:
            yield _input_tree(line)
        except ValueError as error:
            raise error_at(name_of(given), number, str(error)) from None


def _shows_its_kind(rule: TransducerRule) -> bool:
    """One word or one call may be a tree or a string."""
    return len(rule.right) > 1 or any(isinstance(term, Tree) for term in rule.right)


def read_transducer(given: Input, encoding: str = "utf-8") -> TransducerGrammar:
    name = name_of(given)
    lines = _content(given, encoding)
    number, start = next(lines, (1, ""))
    if not re.fullmatch(_STATE, start):
        raise error_at(name, number, f"expected the start state alone but found {excerpt(start)}")
    rules = []
    first_line = dict[str, int]()
    for number, line in lines:
        try:
            rules.append(rule := parse_rule(line))
            if _shows_its_kind(rule):
                first_line.setdefault("tree" if len(rule.right) == 1 else "string", number)
            if len(first_line) > 1:
                raise ValueError(
                    "line {tree} writes a tree and line {string} a string; keep one kind".format(**first_line)
                )
        except ValueError as error:
            raise error_at(name, number, str(error)) from None
    if not rules:
        raise RetrainError(f"{name}: the grammar has no rules")
    if "tree" not in first_line:
        return TransducerGrammar(start, tuple(rules))
    # No tree is empty, so there *e* is a leaf like any other.
    return TransducerGrammar(start, tuple(replace(rule, right=rule.right or (EMPTY_STRING,)) for rule in rules), True)


def read_training_pairs(given: Input, encoding: str = "utf-8", to_trees: bool = False) -> list[TrainingPair]:
    """Read input and output lines in turn, each pair after a count line if the file starts with one."""
    name = name_of(given)
    lines = list(_content(given, encoding))
    size = 3 if lines and re.fullmatch(r"-?[0-9.]+([eE][-+]?[0-9]+)?", lines[0][1]) else 2
    pairs = []
    for first in range(0, len(lines), size):
        record = lines[first : first + size]
        number = record[0][0]
        try:
            if len(record) < size:
                raise ValueError(f"the last pair has no string; write {EMPTY_STRING} for an empty one")
            weight = _weight(record[0][1]) if size == 3 else 1.0
            number = record[-2][0]
            tree = _input_tree(record[-2][1])
            number, text = record[-1]
            output = _input_tree(text) if to_trees else tuple(tokens_of(split_symbols(text)))
        except ValueError as error:
            raise error_at(name, number, str(error)) from None
        pairs.append(TrainingPair(tree, output, weight, record[-2][0]))
    return pairs


def split_symbols(text: str) -> tuple[str, ...]:
    return () if text == EMPTY_STRING else tuple(_WORD.findall(text))


def format_rule(rule: TransducerRule) -> str:
    right = format_tree(tokens_of(rule.right)) or EMPTY_STRING
    tie = f" @ {rule.tie}" if rule.tie else ""
    return f"{rule.state}.{format_tree(rule.pattern)} -> {right} # {rule.weight:.12g}{tie}"


def transducer_lines(transducer: TransducerGrammar) -> list[str]:
    # Tiburon takes a file for tree-to-tree unless its first rule has two symbols or more on the right.
    rules = list(transducer.rules)
    rules.insert(0, rules.pop(next((n for n, rule in enumerate(rules) if _shows_its_kind(rule)), 0)))
    return [transducer.start, *map(format_rule, rules)]
