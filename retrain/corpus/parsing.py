"""Parsing a file of text while it is read, so that it then reads as CoNLL-U."""

import hashlib
import json
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path
from threading import Lock
from typing import Any

from retrain.base.errors import RetrainError
from retrain.base.files.output import write_lines
from retrain.corpus.encoder import Encoder
from retrain.corpus.formats.conllu import CONLL, TEXT_COMMENT, read_conll
from retrain.corpus.formats.interface import TEXT, TREES, InputFile
from retrain.corpus.opening import Opened
from retrain.corpus.parsers import Rows, load_parser, located
from retrain.corpus.sentences import Sentence
from retrain.data.vocabulary import Vocabulary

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

    def _blocks(self, texts: Sequence[str], finished: Path | None) -> list[str]:
        """Return a block of CoNLL-U for each text. That of an empty one is a comment alone."""
        key = hashlib.sha256(json.dumps([*self._version, texts]).encode()).hexdigest()
        path = finished and finished / f"{key}.conllu"
        stored = path.read_bytes().decode(errors="replace").split("\n\n") if path and path.exists() else []
        if len(stored) == len(texts) + 1:
            return stored[:-1]
        with self._lock:
            parses = iter(self._loaded.parse([" ".join(text.split()) for text in texts if text.split()]))
            blocks = [_block(text, next(parses) if text.split() else ()) for text in texts]
        if path:
            path.parent.mkdir(exist_ok=True)
            write_lines(path, (f"{block}\n" for block in blocks))
        return blocks

    def __call__(self, sentences: list[Sentence], file: InputFile) -> list[Sentence]:
        texts = Encoder(Vocabulary(), file.reading).written(sentences, file.format._replace(holds=TEXT))
        batches = (texts[first : first + _BATCH] for first in range(0, len(texts), _BATCH))
        blocks = [block for batch in batches for block in self._blocks(batch, file.reading.parsed_batches)]
        return [
            (read_conll(each.line, block, file) if text.split() else each)._replace(id=each.id, conllu=f"{block}\n\n")
            for each, text, block in zip(sentences, texts, blocks, strict=True)
        ]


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
