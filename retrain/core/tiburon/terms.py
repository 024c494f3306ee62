"""Reading trees, and the sides of rules. Each function raises ValueError with the cause."""

import re
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import Any

from retrain.base import limits
from retrain.base.errors import error_at, excerpt
from retrain.base.files.lines import OVERSIZE, Input, name_of, read_lines
from retrain.core.tiburon.notation import plain
from retrain.core.trees import Token
from retrain.data.tokens import CLOSE, OPEN, WORD

QUOTED = r'(?>"""|"[^"]+"(?=[ \t().:"]|$)|"[^ \t]+?"(?=[ \t().]|$))'
SYMBOL = rf"(?:{QUOTED}|[^ \t()]+)"
STATE = rf'(?:{QUOTED}|[^ \t()."]+)'
WEIGHT = re.compile(r"(?<=.)#[ \t]*([-+]?(?:[0-9.][0-9.eE+-]*|inf|infinity|nan))$", re.IGNORECASE)
_NODE = rf"(?P<symbol>{SYMBOL})(?P<opens>[ \t]*\()?|(?P<bracket>[()])"
TREE_TOKEN = re.compile(_NODE)
LEFT_TOKEN = re.compile(rf'(?P<name>{QUOTED}|[^ \t()":]+):(?P<label>{SYMBOL})?|{_NODE}')
RIGHT_TOKEN = re.compile(rf'(?P<state>{STATE})\.(?P<name>{STATE})(?![^ \t()"])|{_NODE}')
_COMMENT = re.compile(rf"{QUOTED}|%.*")
_CLOSE, _token = Token(CLOSE), lru_cache(1 << 16)(Token)


def numbered_lines(given: Input, encoding: str) -> Iterator[tuple[int, str]]:
    for number, line in enumerate(read_lines(given, encoding), 1):
        if line == OVERSIZE:
            raise error_at(name_of(given), number, f"over {limits.LINE_CHARACTERS:,} characters; split it")
        yield number, line.strip(" \t")


def without_comment(line: str) -> str:
    return (
        _COMMENT.sub(lambda match: "" if match[0][0] == "%" else match[0], line).rstrip(" \t") if "%" in line else line
    )


def read_terms(
    text: str,
    pattern: re.Pattern[str] = TREE_TOKEN,
    symbol: Callable[[str], str] = plain,
    variable: Callable[[re.Match[str]], Any] | None = None,
    deepest: int = limits.TREE_DEPTH,
) -> tuple[list[Any], int]:
    """Return the tokens of one tree or of a string, and how many terms stand side by side.

    `variable` gives the token for a match that has a name.
    """
    tokens: list[Any] = []
    depth = terms = nodes = 0
    for match in pattern.finditer(text):
        terms += depth == 0
        if written := match["symbol"]:
            opens = match.lastgroup == "opens"
            tokens.append(_token(OPEN if opens else WORD, symbol(written)))
            depth, nodes = depth + opens, nodes + opens
            if depth > deepest:
                raise ValueError(f"a rule may be {deepest:,} nodes deep; split it")
        elif variable and not match["bracket"]:
            tokens.append(variable(match))
        elif match[0] == ")" and depth > 0 and tokens[-1][:1] != (OPEN,):
            tokens.append(_CLOSE)
            depth -= 1
        else:
            terms, nodes = 2, 1
        if nodes and terms > 1:
            raise ValueError(f"{excerpt(text.strip())} is not one tree; write trees as LABEL(child child)")
    if depth:
        raise ValueError(f"the brackets of {excerpt(text.strip())} do not balance")
    return tokens, terms


def read_tree(line: str) -> tuple[Token, ...]:
    """A weight after it, as in a list of best trees, is left out."""
    tokens, terms = read_terms(WEIGHT.sub("", without_comment(line)), deepest=limits.LINE_CHARACTERS)
    if terms != 1:
        raise ValueError(f"{excerpt(line)} is a string, and a tree is needed; write trees as LABEL(child child)")
    return tuple(tokens)
