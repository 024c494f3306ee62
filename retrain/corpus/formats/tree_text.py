"""What a line of brackets holds besides words and labels, and whether it is a tree at all."""

import re
from itertools import accumulate

NUMBER = r"[-+]?(?:[0-9]+\.?[0-9]*(?:[eE][-+]?[0-9]+)?|Infinity|inf)"
SCORE_BEFORE_TREE = re.compile(rf"[ \t]*{NUMBER}(?:[ \t]+|[ \t]*\|\|\|[ \t]*)(?=\()")
SCORE_AFTER_TREE = re.compile(rf"(?<=\))[ \t]*+(?:\|\|\|[ \t]*+|\[|\((p|prob|logprob)=)?({NUMBER})(?(1)\)|\]?)$")
"""The first group is NLTK's name for it."""
_ID_BEFORE_TREE = re.compile(r"[^ \t()]+(?:\t|[ \t]+\|\|\|)[ \t]*(?=\()")
_TREE_START = re.compile(r"[ \t]*(\([ \t]*[^ \t()]*[ \t]*\(|\([^ \t()]+[ \t]+[^ \t()]+\))")
WRAPPER = re.compile(r"[ \t]*\([ \t]*(?:ROOT|TOP|S1)?[ \t]*(?:\(|$)")
_BRACKET = re.compile(r"[()]")

_TOKEN = r"[^ \t()]++"
_LABEL = re.compile(rf"\([ \t]*+({_TOKEN})[ \t]*+(?!\))")
_TAGGED = rf"\([ \t]*+({_TOKEN})[ \t]++({_TOKEN})[ \t]*+\)"
_TAGGED_WORD, _TWO_TAGGED_WORDS = re.compile(_TAGGED), re.compile(rf"{_TAGGED}[ \t]*{_TAGGED}")
_BARE_WORD = re.compile(rf"\([ \t]*+{_TOKEN}[ \t]++{_TOKEN}[ \t]*+[^)]|\)[ \t]*+[^ \t()]")

_OWN_ID = re.compile(r"(?:^[^(]*\([^(]*|(?<=\))[ \t]*(?=\(ID[^()]*\)[ \t]*\)$))(\(ID[ \t][^()]*\))")
_WRAPPER_LENGTH = 40
_STARRED = r"\*(?:[^ \t()]*\*)?(?:-[0-9]+)?"
_EMPTY_ANYWHERE = re.compile(
    rf"(?:W?(?:NP|PP|QP|AD[JV]P)|CP|IP|VP|S|SBAR)(?:[-=;]\S*)? {_STARRED}"
    r"|\S+ \*(?:pro|PRO|T|ICH|exp|con|arb|speaker|hearer|0)\*(?:-[0-9]+)?"
)
_EMPTY_BESIDE_IDS = re.compile(rf"(?!SYM|PU)\S+ {_STARRED}|(?:C|P|W[A-Z]+P)(?:-\S+)? 0|CODE \S+")
"""Of the Penn historical corpora, Keyaki and NPCMJ, which give each tree an id."""


def without_score(line: str) -> str:
    """Return the line without a score or an id before its tree, and without a score after it."""
    if line[:1] != "(" and (match := SCORE_BEFORE_TREE.match(line) or _ID_BEFORE_TREE.match(line)):
        line = line[match.end() :]
    if not line.endswith("))") and (match := SCORE_AFTER_TREE.search(line, max(len(line) - 60, 0))):
        line = line[: match.start()]
    return line


def with_traces_marked(tree: str) -> str:
    """Tag the tree's id and its empty elements -NONE-, as the Penn Treebank does, so that they are dropped."""
    may_have_id = tree.startswith("(ID", tree.rfind("(")) or "(ID" in tree[:_WRAPPER_LENGTH]
    own_id = _OWN_ID.search(tree) if may_have_id and WRAPPER.match(tree) else None
    if own_id:
        tree = tree[: own_id.start(1)] + tree[own_id.end(1) :]
    elif "*" not in tree:
        return tree

    def marked(node: re.Match[str]) -> str:
        text = f"{node[1]} {node[2]}"
        is_empty = _EMPTY_ANYWHERE.fullmatch(text) or (own_id and _EMPTY_BESIDE_IDS.fullmatch(text))
        return "(-NONE- *)" if is_empty else node[0]

    return _TAGGED_WORD.sub(marked, tree)


def starts_tree(line: str) -> bool:
    """This spares text that merely starts with a bracket."""
    return _TREE_START.match(without_score(line)) is not None


def _closings(text: str, depth: int) -> list[int]:
    """Return the ends of the nodes that have so many above them."""
    marks = list(_BRACKET.finditer(text))
    depths = accumulate(1 if mark[0] == "(" else -1 for mark in marks)
    return [mark.end() for mark, own in zip(marks, depths, strict=True) if own == depth and mark[0] == ")"]


def split_trees(text: str) -> list[str]:
    """The whole trees that stand side by side in a text. Any other text stays in one piece."""
    ends = _closings(text, 0)
    trees = [text[start:end] for start, end in zip([0, *ends], ends, strict=False)]
    return trees if len(trees) > 1 and ends[-1] == len(text) and all(map(starts_tree, trees)) else [text]


def _has_capital_labels(line: str) -> bool:
    labels = [label for label in _LABEL.findall(line) if label[0].isalpha()]
    return 2 * sum(label[:2].isupper() for label in labels) > len(labels)


def is_remark(line: str) -> bool:
    """Whether a line that starts as a tree does is text, such as "(soft music)" or "(Continued (see above))"."""
    line = without_score(line).strip()
    if lone := _TAGGED_WORD.fullmatch(line):
        return not lone[1].isupper() or lone[2].isupper()
    is_open_or_empty = line.count("(") > line.count(")") or not any(map(str.isalnum, line))
    return not (is_open_or_empty or _has_capital_labels(line) or _TWO_TAGGED_WORDS.search(line))


def lacks_labels(line: str) -> bool:
    """Whether a tree starts its nodes with words or with further nodes, as in `( ( the cat ) ( eats fish ) )`."""
    line = line.strip()
    if _closings(line, 0) != [len(line)] or line[0] != "(" or _has_capital_labels(line) or not _LABEL.search(line):
        return False
    blank = [match.start() for match in re.finditer(r"\((?=[ \t]*\()", line)]
    return blank not in ([], [0]) or (blank == [0] and len(_closings(line, 1)) > 1)


def lacks_tags(line: str) -> bool:
    """Whether a whole tree has words right under a phrase, as in `(NP the cat)`."""
    line = without_score(line).strip()
    is_tree = starts_tree(line) and _closings(line, 0) == [len(line)] and _has_capital_labels(line)
    return is_tree and _BARE_WORD.search(line) is not None


def numbers_its_leaves(line: str) -> bool:
    """Whether the leaves tell their places in the sentence, as in `(VP (NN 0=Fisch) (VVPP 3=gefressen))`."""
    words = [word for _, word in _TAGGED_WORD.findall(line)]
    return bool(words) and starts_tree(line) and all(re.match(r"[0-9]+=.", word) for word in words)
