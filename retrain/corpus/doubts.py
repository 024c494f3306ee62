"""Warnings about text that can be read, but may not be what the user takes it for."""

import logging
import re

from retrain.corpus.entities import decode_entities, first_escape
from retrain.corpus.formats.bitext import BARS
from retrain.corpus.formats.interface import TEXT, TREES, FirstLines, InputFile
from retrain.corpus.formats.link_lines import LINKS_ALONE
from retrain.corpus.formats.plain_text import SEGMENT, count_up
from retrain.corpus.tokens.pieces import MARKS, mark_of

logger = logging.getLogger(__name__)

_UNSPACED = (
    (re.compile("[\u3041-\u309f\u3400-\u9fff]"), 5),
    (re.compile("[\u0e01-\u0eff\u1000-\u109f\u1780-\u17ff]"), 16),
)
"""Scripts without blanks between words, each with a number of its letters that few words exceed."""
_IN_PIECES = 0.2
"""Text is in subwords if this share of its lines has one kind of mark."""
_ATTACHED = re.compile(r"[^\W\d_]{2}(?:[,;\u060c](?= )|[.?!\u061f\u3002]$)|\w[\u0964]$")
_APART = re.compile(r" (?:[,;\u060c](?= )|[.?!\u061f\u0964\u3002]$)")


def _is_unsegmented(sample: FirstLines) -> bool:
    """Whether most letters of a script without blanks stand in tokens that are too long to be words."""
    tokens = [token for line in sample.filled[:200] if not line.isascii() for token in line.split(" ")]
    for script, longest in _UNSPACED:
        counts = [len(script.findall(token)) for token in tokens]
        if 2 * sum(count for count in counts if count > longest) > sum(counts) > len(sample.filled[:200]):
            return True
    return False


def _why_raw(sample: FirstLines) -> str | None:
    """Return what suggests that text has not been tokenised, if anything does."""
    if _is_unsegmented(sample):
        return "looks unsegmented, so whole phrases count as one word"
    lines = list(map(decode_entities, sample.filled[:200]))
    attached, apart = (sum(len(pattern.findall(line)) for line in lines) for pattern in (_ATTACHED, _APART))
    if attached > 4 * apart and 3 * attached > len(lines) and attached > 1:
        return "looks raw, so punctuation counts as part of the words"
    return None


def _other_content(sample: FirstLines) -> str | None:
    """What else the lines of a file that is read as plain text may be, and what to do then."""
    if sample.mostly(BARS.search, 0.999):
        return "every line has |||, which is read as a word; is this a --bitext?"
    if len(sample.filled) < 2:
        return None
    if count_up(re.compile(r"([0-9]{1,12})[.):]? "), sample.filled) or sample.mostly(
        re.compile(r"[^ \t]*[0-9][^ \t]*\t").match, 0.999
    ):
        return "each line seems to start with an id, which is read as a word; if so, give --read-as {name}=numbered"
    if sample.mostly(lambda line: "\t" in line, 0.999) and len({line.count("\t") for line in sample.filled}) == 1:
        return "the lines seem to have columns, and all are read as words; keep one, or give two as a --bitext"
    if sample.mostly(LINKS_ALONE.fullmatch, 0.9):
        return "the lines look like links, and are read as words; is this the --links file?"
    if sample.mostly(re.compile(r"[ \t]*<[A-Za-z?/][^<>]*>.*>|[ \t]*<[A-Za-z?/][^<>]*>").fullmatch):
        return "the lines look like markup, which is read as words; take the text out of it"
    if sample.mostly(
        lambda line: " " in line and all(re.search(r".[|/_][A-Z.,:$]", word) for word in line.split()), 0.9
    ):
        return "the words seem to carry tags or factors, which are read as part of them; remove them"
    return None


def warn_of_doubts(file: InputFile, sample: FirstLines, is_named: bool, side: str) -> None:
    """`is_named` says that the user named the format, and `side` is "left" or "right" for one side of a bitext."""
    name, format, reading = file.name, file.format, file.reading
    key = {"left": "strings", "right": "trees"}.get(side, name)
    keep = f"--read-as {key}=text"
    if format.name == "numbered" and not is_named:
        logger.warning("%s: the number before each line's tab is taken for an id; %s keeps it as a word", name, keep)
    if format.name == "text" and not is_named and (doubt := _other_content(sample)):
        logger.warning("%s: %s (%s says that it is text)", name, doubt.format(name=key), keep)
    if format.name == "pieces" and sample.filled and not file.mark:
        logger.warning("%s: its first lines have none of the marks %s, so nothing is joined", name, " ".join(MARKS))
    if (
        format.name == "text"
        and reading.tokenize
        and not is_named
        and (mark := mark_of(sample.filled[:200], _IN_PIECES))
    ):
        state = f"the text is in subwords with {mark} already, and would be cut again"
        logger.warning("%s: %s; give --read-as %s=pieces to join them, or =tokens to keep them", name, state, key)
    is_taken_as_tokens = format.holds == TEXT and format.name != "tokens" and not reading.tokenize
    if is_taken_as_tokens and not is_named and (cause := _why_raw(sample)):
        subject = {"left": "the source", "right": "the target"}.get(side, "the text")
        logger.warning("%s: %s %s; give --tokenize (%s says that these are its tokens)", name, subject, cause, keep)
    may_be_escaped = format.holds in (TEXT, TREES) and format.name != "xml" and reading.unescape is None
    if may_be_escaped and (found := first_escape([SEGMENT.sub(r"\2", line) for line in sample.lines])):
        cause = "%s, line %d: with %s, the text looks escaped for Moses already, and a table would escape it twice"
        logger.warning(f"{cause}; give --unescape, or --no-unescape to read it as it is", name, *found)
