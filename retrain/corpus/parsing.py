"""Parsing a file of text while it is read, so that it then reads as CoNLL-U."""

import hashlib
import json
from collections.abc import Iterator, Sequence
from functools import lru_cache
from pathlib import Path
from threading import Lock
from typing import Any

from retrain.base.errors import RetrainError
from retrain.base.files.output import write_lines
from retrain.corpus.formats.conllu import CONLL, TEXT_COMMENT, read_conll
from retrain.corpus.formats.interface import TEXT, TREES, InputFile
from retrain.corpus.opening import Opened
from retrain.corpus.parsers import Rows, load_parser, located
from retrain.corpus.problems import LONG_SENTENCE
from retrain.corpus.scanning import SentenceScanner, too_long
from retrain.corpus.sentences import Sentence
from retrain.corpus.tokens.icu import tokenize_lines
from retrain.corpus.tokens.units import has_white_space, in_one_piece
from retrain.data.vocabulary import Vocabulary, split_tokens

_BATCH = 500


def _block(text: str, rows: Rows) -> str:
    def cell(value: object) -> str:
        return "_" if value in ("", None) else str(value)

    lines = ("\t".join(map(cell, (*row[:5], "", *row[5:], "", ""))) for row in rows)
    return "\n".join([TEXT_COMMENT + text, *lines])


class _Parser:
    """Each process that is sent one loads the model for itself, and only once."""

    def __init__(self, name: str, place: str, is_tokenised: bool) -> None:
        """`place` is the name with an absolute path, if it has a path."""
        self._arguments = name, place, is_tokenised
        self._loaded = load_parser(place, is_tokenised)
        self._version = [name, f"{self._loaded.version} {is_tokenised}"]
        self._lock = Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return _parser_of_this_process, self._arguments

    def _parsed(self, texts: Sequence[str]) -> Iterator[Rows]:
        """A given token stays one, whatever white space it holds: the parser sees a stand-in for it."""
        if not self._arguments[2]:
            yield from self._loaded.parse([" ".join(text.split()) for text in texts])
            return
        given = [split_tokens(text) for text in texts]
        shown = list(map(in_one_piece, given))
        for own, stand_ins, rows in zip(given, shown, self._loaded.parse(list(map(" ".join, shown))), strict=True):
            spelled: dict[object, str] = dict(zip(stand_ins, own, strict=True))
            yield [(row[0], spelled.get(row[1], row[1]), *row[2:]) for row in rows]

    def _blocks(self, texts: Sequence[str], finished: Path | None) -> list[str]:
        """Return a block of CoNLL-U for each text. That of an empty one is a comment alone."""
        # An earlier release split such tokens, so its parses of them are not taken.
        is_spaced = self._arguments[2] and any(has_white_space("".join(split_tokens(text))) for text in texts)
        key = hashlib.sha256(json.dumps([*self._version, texts, *[2] * is_spaced]).encode()).hexdigest()
        path = finished and finished / f"{key}.conllu"
        stored = path.read_bytes().decode(errors="replace").split("\n\n") if path and path.exists() else []
        if len(stored) == len(texts) + 1:
            return stored[:-1]
        with self._lock:
            parses = self._parsed([text for text in texts if text.split()])
            blocks = [_block(text, next(parses) if text.split() else ()) for text in texts]
        if path:
            path.parent.mkdir(exist_ok=True)
            write_lines(path, (f"{block}\n" for block in blocks))
        return blocks

    def __call__(self, sentences: list[Sentence], file: InputFile) -> list[Sentence]:
        texts = SentenceScanner(Vocabulary(), file.reading).written(sentences, file.format._replace(holds=TEXT))
        lengths = [_excess(text, file.reading.max_length, self._arguments[2]) for text in texts]
        texts = ["" if length else text for text, length in zip(texts, lengths, strict=True)]
        batches = (texts[first : first + _BATCH] for first in range(0, len(texts), _BATCH))
        blocks = [block for batch in batches for block in self._blocks(batch, file.reading.parsed_batches)]
        found = []
        for each, text, block, length in zip(sentences, texts, blocks, lengths, strict=True):
            sentence = read_conll(each.line, block, file) if text.split() else each
            if length:
                sentence = Sentence(
                    each.line, ("",), fault=(LONG_SENTENCE, too_long(length, file.reading.max_length or 0))
                )
            found.append(sentence._replace(id=each.id, conllu=f"{block}\n\n"))
        return found


def _excess(text: str, limit: int | None, is_tokenised: bool) -> int:
    """Return about how many words a text has if any parser would find too many, and else 0."""
    if limit is None or len(text) <= limit:
        return 0
    if (words := len(split_tokens(text))) > limit:
        return words
    # A parser may cut a script without blanks more coarsely than ICU does, but not by half.
    tokens = 0 if is_tokenised else len(tokenize_lines([text])[0].split())
    return tokens * (tokens > 2 * limit)


@lru_cache(1)
def _parser_of_this_process(name: str, place: str, is_tokenised: bool) -> _Parser:
    return _Parser(name, place, is_tokenised)


def parsed(opened: Opened, parser: str) -> Opened:
    """Return a file of text as one of dependency parses. Each sentence keeps its line."""
    text = opened.format
    if text.holds != TEXT:
        raise RetrainError(f"{opened.name}: this is {text.description} already; leave out --parse")
    format = text._replace(name=CONLL.name, holds=TREES, description=f"text that {parser} parses")
    return opened.changed(format=format, parse=_Parser(parser, located(parser), text.name == "tokens"))
