"""Refusing a file that could be read as text, but holds something else."""

import re

from retrain.base.errors import RetrainError
from retrain.corpus.formats.bitext import BARS
from retrain.corpus.formats.interface import FirstLines, InputFile
from retrain.corpus.formats.link_lines import LINKS_ALONE
from retrain.corpus.formats.plain_text import count_up
from retrain.corpus.tokens.pieces import mark_of

_IN_PIECES = 0.2
"""Text is in subwords if this share of its lines has one kind of mark."""
_MARKUP = re.compile(r"[ \t]*<[A-Za-z?/][^<>]*>.*>|[ \t]*<[A-Za-z?/][^<>]*>")
_TAGGED = re.compile(r".[|/_][A-Z.,:$]")


def _other_content(sample: FirstLines, key: str) -> str | None:
    """Return what else the lines seem to be, and what to do then. One line tells too little."""
    if len(sample.filled) < 2:
        return None
    if sample.mostly(BARS.search, 0.9):
        return "the lines have ||| between two sides; give it as a --bitext"
    if len(sample.filled) > 2 and count_up(re.compile(r"([0-9]{1,12})[.):]? "), sample.filled):
        return f"each line seems to start with an id; give --read-as {key}=numbered to leave it out"
    tabs = [line.strip(" \t").count("\t") for line in sample.filled]
    if (usual := sorted(tabs)[len(tabs) // 2]) and tabs.count(usual) > 0.9 * len(tabs):
        return f"the lines have {usual + 1} columns; keep one, or give it as a --bitext"
    if sample.mostly(LINKS_ALONE.fullmatch, 0.9):
        return "the lines are links, and no sentences; give it with --links"
    if sample.mostly(_MARKUP.fullmatch):
        return "the lines are markup; take the text out of it"
    if sample.mostly(lambda line: " " in line and all(map(_TAGGED.search, line.split())), 0.9):
        return "the words carry tags or factors; remove them"
    return None


def refuse_other_content(file: InputFile, sample: FirstLines, key: str) -> None:
    """`key` names the file, or its side of a bitext, in --read-as."""
    if doubt := _other_content(sample, key):
        raise RetrainError(f"{file.name}: {doubt}, or give --read-as {key}=text to take all of it for words")
    if file.reading.tokenize and (mark := mark_of(sample.filled[:200], _IN_PIECES)):
        cause = f"the text is in subwords with {mark} already, and would be cut again"
        raise RetrainError(f"{file.name}: {cause}; give --read-as {key}=pieces to join them, or =tokens to keep them")
