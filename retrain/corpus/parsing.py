"""Parsing a file of text while it is read, batch by batch, so that it then reads as CoNLL-U."""

import hashlib
import json
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from retrain.base.errors import RetrainError
from retrain.base.files.output import PathLike, output, write_lines
from retrain.corpus.detection.formats import FORMATS, TEXT, Opened
from retrain.corpus.encoder import Encoder
from retrain.corpus.formats.conllu import TEXT_COMMENT, conllu_trees
from retrain.corpus.parsers import LoadedParser, Rows, load_parser
from retrain.corpus.sentences import Reading, Sentence
from retrain.data.vocabulary import Vocabulary

_BATCH = 500


class Parsing(NamedTuple):
    parser: str
    kept: PathLike | None = None
    """Where to write all the parses."""
    finished: Path | None = None
    """A folder that keeps each finished batch under the checksum of its text, for resuming."""
    progress: Callable[[int], None] | None = None
    """Is told how many lines are done, before the first batch and after each."""


def _block(text: str, rows: Rows) -> str:
    def cell(value: object) -> str:
        return "_" if value in ("", None) else str(value)

    lines = ("\t".join(map(cell, (*row[:5], "", *row[5:], "", ""))) for row in rows)
    return "\n".join([TEXT_COMMENT + text, *lines])


def _parse_batch(texts: Sequence[str], parser: LoadedParser, parsing: Parsing) -> list[str]:
    """Return a block of CoNLL-U for each text. That of an empty one is a comment alone."""
    key = hashlib.sha256(json.dumps([parsing.parser, parser.version, texts]).encode()).hexdigest()
    path = parsing.finished and parsing.finished / f"{key}.conllu"
    if (
        path
        and path.exists()
        and len(blocks := path.read_bytes().decode(errors="replace").split("\n\n")) == len(texts) + 1
    ):
        return blocks[:-1]
    parses = iter(parser.parse([" ".join(text.split()) for text in texts if text.split()]))
    blocks = [_block(text, next(parses) if text.split() else ()) for text in texts]
    if path:
        path.parent.mkdir(exist_ok=True)
        write_lines(path, (f"{block}\n" for block in blocks))
    return blocks


def parsed(opened: Opened, parsing: Parsing) -> Opened:
    """Return a file of text as one of dependency parses. Each sentence keeps its line."""
    if opened.format.holds != TEXT:
        raise RetrainError(f"{opened.name}: this is {opened.format.description} already; leave out --parse")
    is_tokenised = opened.format.name == "tokens"
    parser = load_parser(parsing.parser, is_tokenised)
    parser = parser._replace(version=f"{parser.version} {is_tokenised}")

    def sentences(lines: Iterator[str], reading: Reading) -> Iterator[Sentence]:
        encoder = Encoder(Vocabulary(), reading)
        texts = opened.format.sentences(lines, reading)
        tell = parsing.progress or (lambda _: None)
        tell(done := 0)
        with ExitStack() as stack:
            kept = stack.enter_context(output(parsing.kept)) if parsing.kept else None
            while batch := list(islice(texts, _BATCH)):
                written = encoder.written(batch, opened.format)
                for sentence, text, block in zip(batch, written, _parse_batch(written, parser, parsing), strict=True):
                    if kept:
                        kept.write(f"{block}\n\n".encode())
                    parse = next(conllu_trees(iter(block.split("\n")), reading))
                    yield parse._replace(line=sentence.line, id=sentence.id) if text.split() else sentence
                tell(done := done + len(batch))

    description = f"text that {parsing.parser} parses"
    return opened._replace(format=FORMATS["conll"]._replace(description=description, sentences=sentences))
