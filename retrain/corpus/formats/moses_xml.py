"""Moses' XML trees as bracket text: nested, or as words followed by spans."""

import re

from retrain.base.files.lines import OVERSIZE
from retrain.corpus.entities import decode_entities
from retrain.corpus.formats.brackets import is_failed_parse, protect
from retrain.corpus.formats.interface import TREES, FirstLines, Format, InputFile
from retrain.corpus.sentences import Reading, Sentence, malformed_tree
from retrain.data.vocabulary import split_tokens

_TOKEN = re.compile(r"""<tree\b[^<>]*?\blabel=(?:"([^"]*)"|'([^']*)')[^<>]*>|(</tree>)|([^ \t<]+)|<""")
_SPAN = re.compile(
    r"""<tree\b(?=[^<>]*\bspan=["']([0-9]{1,6})-([0-9]{1,6})["'])[^<>]*?\blabel=(?:"([^"]*)"|'([^']*)')[^<>]*/>"""
)


def _symbol(text: str, reading: Reading) -> str:
    # With --unescape, the scanner decodes the entities of every tree.
    return protect(text if reading.unescape else decode_entities(text))


def _nested(number: int, line: str, reading: Reading) -> Sentence:
    pieces = list[str]()
    depth = 0
    for match in _TOKEN.finditer(line):
        if match.lastindex is None:
            return malformed_tree(number, "a < starts no <tree> tag with a label; write it as &lt;")
        text = _symbol(match[match.lastindex], reading)
        closes = match[3] is not None
        opens = not closes and match[4] is None
        if depth == 0 and (pieces or not opens):
            return malformed_tree(number, "the line goes on outside its tree; put one <tree> around it")
        if closes and pieces[-1][0] == "(":
            return malformed_tree(number, "a <tree> is empty; remove it")
        pieces.append(")" if closes else f"({text}" if opens else text)
        depth += opens - closes
    return (
        malformed_tree(number, "a <tree> is not closed; add </tree>")
        if depth
        else Sentence(number, (" ".join(pieces),))
    )


def _from_spans(number: int, line: str, reading: Reading) -> Sentence:
    words = [_symbol(word, reading) for word in split_tokens(_SPAN.sub(" ", line))]
    nodes = [(int(first), int(last), _symbol(a or b, reading)) for first, last, a, b in _SPAN.findall(line)]
    if not nodes or "<tree" in words:
        return malformed_tree(number, 'expected words, and <tree span="0-1" label="NP"/> for each node')
    # Moses lists a node after its children. Of nodes with one span, the outer must come first here.
    is_top_down = nodes[0][:2] == (0, len(words) - 1) and len(words) > 1
    tagged = {first for first, last, _ in nodes if first == last}
    nodes = (nodes if is_top_down else nodes[::-1]) + [(n, n, "X") for n in range(len(words)) if n not in tagged]
    opens = [""] * len(words)
    closes = [0] * len(words)
    ends = [len(words) - 1]
    for first, last, label in sorted(nodes, key=lambda node: (node[0], -node[1])):
        while len(ends) > 1 and ends[-1] < first:
            ends.pop()
        if not first <= last <= ends[-1]:
            cause = f"the span {first}-{last} crosses another or is past the words"
            return malformed_tree(number, f"{cause}; give one tree, without relax-parse's --SAMT")
        ends.append(last)
        opens[first], closes[last] = f"{opens[first]}({label} ", closes[last] + 1
    return Sentence(
        number, (f"( {' '.join(a + word + ')' * n for a, word, n in zip(opens, words, closes, strict=True))})",)
    )


def _read(line: int, text: str, file: InputFile) -> Sentence:
    if text == OVERSIZE or is_failed_parse(text):
        return Sentence(line, (text,))
    return (_from_spans if text.endswith("/>") or _SPAN.search(text) else _nested)(line, text, file.reading)


def _fits(sample: FirstLines) -> bool:
    parsed = [line for line in sample.filled if not is_failed_parse(line)]
    return 2 * sum(line.lstrip().startswith("<tree") or bool(_SPAN.search(line)) for line in parsed) > len(parsed)


XML = Format("xml", TREES, "Moses XML", _fits, _read)
