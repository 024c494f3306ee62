"""New trees and text in a table's spelling, and a decoder's output back in the user's. Each line gives one line."""

import logging
from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from retrain.base import limits
from retrain.base.errors import error_at
from retrain.corpus import brackets
from retrain.corpus.brackets import BracketScanner, Scanned
from retrain.corpus.text import OVERSIZE, Source, name_of, peek, read_lines
from retrain.corpus.tokens import CLOSE, OPEN, WORD
from retrain.corpus.treefiles import SAMPLE, looks_like_trees, tree_sentences
from retrain.corpus.trees import binarize_trees, primed, with_root
from retrain.corpus.vocabulary import TOP, Memo, Vocabulary, split_tokens
from retrain.decoders.folder import Treatment
from retrain.grammar.transducer import Token, decode_tree
from retrain.tables import escapes

logger = logging.getLogger(__name__)
_BATCH = 2000


def _penn(tokens: Sequence[Token]) -> str:
    pieces = {OPEN: lambda text: f" ({escapes.penn_label(text)}", WORD: lambda text: f" {escapes.penn_word(text)}"}
    return "".join(")" if kind == CLOSE else pieces[kind](text) for kind, text in tokens)[1:] or "()"


def _xml(tokens: Sequence[Token]) -> str:
    pieces = {OPEN: '<tree label="{}">', WORD: "{}", CLOSE: "</tree>"}
    return " ".join(pieces[kind].format(escapes.moses(text)) for kind, text in tokens)


def _scanned(lines: Iterator[str], name: str, scanner: BracketScanner) -> Iterator[Scanned]:
    sentences = tree_sentences(lines, name)
    while batch := list(islice(sentences, _BATCH)):
        scanned = scanner.scan([sentence.texts[0] for sentence in batch])
        for tree in np.flatnonzero(scanned.fault).tolist():
            logger.warning("%s, line %d: %s: %s", name, batch[tree].line, *brackets.FAULTS[scanned.fault[tree]])
        yield scanned


def tree_lines(source: Source, encoding: str, treatment: Treatment) -> Iterator[str]:
    """Travatar binarises its input itself, and Moses does not."""
    vocabulary, is_moses = Vocabulary(), treatment.decoder == "moses"
    scanner = BracketScanner(vocabulary, treatment.strip_tags)
    for scanned in _scanned(read_lines(source, encoding), name_of(source), scanner):
        trees = with_root(scanned.trees, vocabulary.numbers[treatment.root])
        if is_moses:
            labels = sorted({TOP, vocabulary.numbers[treatment.root], *scanner.labels})
            trees = binarize_trees(trees, treatment.binarize, vocabulary.table(primed, labels))
        for index in range(trees.rows):
            yield (_xml if is_moses else _penn)(decode_tree(trees.at(index).tolist(), vocabulary.symbols))


def text_lines(source: Source, encoding: str, treatment: Treatment) -> Iterator[str]:
    """Of sentences, or of the leaves of trees."""
    escape = Memo(escapes.moses if treatment.decoder == "moses" else escapes.bare_travatar_word)
    sample, lines = peek(read_lines(source, encoding), SAMPLE)
    if not looks_like_trees(sample, surely=True):
        yield from (" ".join(map(escape.__getitem__, split_tokens(line))) for line in _whole(lines, source))
        return
    vocabulary = Vocabulary()
    for scanned in _scanned(lines, name_of(source), BracketScanner(vocabulary)):
        leaves = scanned.leaves()
        yield from (" ".join(map(escape.__getitem__, vocabulary.decode(leaves.at(n)))) for n in range(leaves.rows))


def restored_lines(source: Source) -> Iterator[str]:
    """A decoder writes UTF-8, as its table is."""
    return (escapes.unescape(line.strip(" ")).replace("\n", " ") for line in _whole(read_lines(source), source))


def _whole(lines: Iterator[str], source: Source) -> Iterator[str]:
    for number, line in enumerate(lines, 1):
        if line == OVERSIZE:
            raise error_at(name_of(source), number, f"over {limits.LINE_CHARACTERS:,} characters; split the line")
        yield line
