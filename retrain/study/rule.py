"""One GHKM rule, as people and programs look at it."""

import re
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any, Self

from retrain.base.arrays.ragged import Array
from retrain.base.errors import RetrainError, excerpt
from retrain.base.files.output import PathLike
from retrain.core.rules import ONLY_STATE, call_token
from retrain.core.trees import Token, decode_tree, encode_tree, format_tree
from retrain.data.cells import Link, to_link
from retrain.data.tokens import CLOSE, OPEN, VARIABLE, WORD, is_variable, symbol_of
from retrain.data.vocabulary import Vocabulary
from retrain.study import pictures
from retrain.study.notation import quoted

if TYPE_CHECKING:
    from nltk import Tree

_LEAF_END = r"(?=\)*(?: |$))"
_LEFT = re.compile(
    rf'"(?P<quoted>[^ ]*)"{_LEAF_END}|(?P<name>x[0-9]+):(?P<label>[^ ()]+\(?){_LEAF_END}'
    r"|(?P<opens>[^ ()]+\(*)\(|(?P<word>[^ ()]+)|[()]"
)


def to_nltk(tokens: Iterable[Token]) -> "Tree":
    """A variable becomes a node without children."""
    from nltk import Tree

    path: list[Any] = [[]]
    for kind, text in tokens:
        if kind == CLOSE:
            path.pop()
        else:
            path[-1].append(text if kind == WORD else Tree(text, []))
            path += path[-1][-1:] if kind == OPEN else []
    return path[0][0]


def _parsed(text: str) -> tuple[tuple[Token, ...], tuple[str | int, ...]]:
    pieces = [each for each in re.split("[ \t\r\n]", text) if each]
    arrow = pieces.index("->") if "->" in pieces else 0
    left, names, depths = list[Token](), list[str](), [0]
    for match in _LEFT.finditer(" ".join(pieces[:arrow])):
        kind = VARIABLE if match["name"] else OPEN if match[0][-1] == "(" else CLOSE if match[0] == ")" else WORD
        left.append(Token(kind, match["label"] or match["opens"] or match["word"] or match["quoted"] or ""))
        names += filter(None, [match["name"]])
        depths.append(depths[-1] + (kind == OPEN) - (kind == CLOSE))
    if len(left) < 3 or depths[-1] or min(depths[1:-1]) < 1 or Token(OPEN) in left:
        raise RetrainError(f"{excerpt(text)} is not a rule; write one as NP(DT(the) x0:NN) -> x0")
    right = pieces[arrow + 1 :]
    if sorted(each for each in right if re.fullmatch("x[0-9]+", each)) != sorted(set(names)) or len(set(names)) < len(
        names
    ):
        raise RetrainError(
            f"{excerpt(text)} must have each variable once on each side; quote a word that looks like one"
        )
    return tuple(left), tuple(names.index(each) if each in names else re.sub('^"(.*)"$', r"\1", each) for each in right)


class Rule(str):
    """A tree-to-string rule, such as `Rule("NP(DT(the) x0:NN) -> x0")`.

    It is a `str`, so it prints, sorts, hashes and compares as its text does, and can stand in a column of a table.
    """

    _left: tuple[Token, ...]
    _right: tuple[str | int, ...]
    _links: frozenset[Link]

    def __new__(cls, text: str) -> "Rule":
        return text if isinstance(text, Rule) else _made(*_parsed(text), frozenset())

    def __reduce__(self) -> tuple[Any, ...]:
        return _made, (self._left, self._right, self._links)

    def __deepcopy__(self, _: object) -> Self:
        return self

    def __repr__(self) -> str:
        return f"Rule({str(self)!r})"

    @property
    def fragment(self) -> "Tree":
        """The left side. A variable is a node without children."""
        return to_nltk(self._left)

    @property
    def right(self) -> tuple[str | int, ...]:
        """Words, and variables by their number from the left of the fragment."""
        return self._right

    @property
    def links(self) -> frozenset[Link]:
        """(k, l) links the k-th word of `right` to the l-th word of the fragment."""
        return self._links

    @property
    def root(self) -> str:
        """The label of the fragment's root."""
        return self._left[0].text

    @property
    def size(self) -> int:
        """The number of expanded nodes."""
        return sum(token.kind == OPEN for token in self._left)

    def _picture(self) -> pictures.Picture:
        leaves = [token for token in self._left if token.kind in (WORD, VARIABLE)]
        slots, words = ([n for n, token in enumerate(leaves) if token.kind == kind] for kind in (VARIABLE, WORD))
        own = [n for n, each in enumerate(self._right) if isinstance(each, str)]
        links = [(own[i], words[j]) for i, j in self._links]
        links += [(n, slots[each]) for n, each in enumerate(self._right) if isinstance(each, int)]
        names = (f"x{number}" for number in range(len(slots)))
        tree = [Token(WORD, f"{next(names)}:{each.text}") if each.kind == VARIABLE else each for each in self._left]
        return pictures.draw_links(
            tree, [f"x{each}" if isinstance(each, int) else each for each in self._right], links, links
        )

    def _repr_svg_(self) -> str:
        return self._picture().svg()

    def draw(self, output: PathLike) -> None:
        """Write its fragment over its right side, as SVG or, if the name ends in .tex or .tikz, as TikZ."""
        self._picture().save(output)


def _made(left: tuple[Token, ...], right: tuple[str | int, ...], links: frozenset[Link]) -> Rule:
    fragment = format_tree(Token(kind, quoted(text) if kind == WORD else text) for kind, text in left)
    words = (f"x{each}" if isinstance(each, int) else quoted(each) for each in right)
    rule = str.__new__(Rule, " ".join([fragment, "->", *words]))
    rule._left, rule._right, rule._links = left, right, links
    return rule


def decode_rule(tokens: Array, symbols: Sequence[str], cells: Iterable[int] = ()) -> Rule:
    listed = tokens.tolist()
    middle = listed.index(ONLY_STATE)
    right = (symbol_of(token) if is_variable(token) else symbols[symbol_of(token)] for token in listed[middle + 1 :])
    return _made(decode_tree(listed[:middle], symbols), tuple(right), frozenset(map(to_link, cells)))


def encode_rule(rule: Rule, vocabulary: Vocabulary, fold: Callable[[str], str]) -> list[int]:
    """The inverse of `decode_rule`, with each word in the form that `fold` gives it."""

    def encoded(*tokens: Token) -> list[int]:
        return encode_tree((Token(WORD, fold(each.text)) if each.kind == WORD else each for each in tokens), vocabulary)

    right = (call_token(0, each) if isinstance(each, int) else encoded(Token(WORD, each))[0] for each in rule.right)
    return [*encoded(*rule._left), ONLY_STATE, *right]
