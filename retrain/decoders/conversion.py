"""New trees and text in a table's spelling, and a decoder's output back in the user's. No sentence is left out."""

import logging
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from retrain.base import limits
from retrain.base.arrays.ragged import Ragged
from retrain.base.errors import error_at
from retrain.base.files.lines import OVERSIZE, Input, name_of, read_lines
from retrain.core.parse_forest import ParseForest
from retrain.core.trees import Token, decode_tree, format_tree
from retrain.corpus.formats.egret import egret_lines
from retrain.corpus.opening import Opened, require_trees
from retrain.corpus.parses import packed_parses
from retrain.corpus.scanning import SentenceScanner, word_lists
from retrain.corpus.sentences import Reading
from retrain.data import escapes
from retrain.data.tokens import CLOSE, OPEN, WORD, symbol_of, to_token
from retrain.data.trees import binarize_trees, primed, tag_positions, with_root
from retrain.data.vocabulary import TOP, Memo, Vocabulary
from retrain.decoders.folder import Treatment
from retrain.restructuring.model import Restructurer

logger = logging.getLogger(__name__)


def _penn(label: escapes.Escape, word: escapes.Escape, tokens: Sequence[Token]) -> str:
    pieces = {OPEN: lambda text: f" ({label(text)}", WORD: lambda text: f" {word(text)}"}
    return "".join(")" if kind == CLOSE else pieces[kind](text) for kind, text in tokens)[1:] or "()"


def _xml(tokens: Sequence[Token]) -> str:
    pieces = {OPEN: '<tree label="{}">', WORD: "{}", CLOSE: "</tree>"}
    return " ".join(pieces[kind].format(escapes.moses(text)) for kind, text in tokens)


def _tiburon(tokens: Sequence[Token]) -> str:
    return format_tree(Token(kind, escapes.tiburon(text)) for kind, text in tokens)


_TREES: dict[str, Callable[[Sequence[Token]], str]] = {
    "moses": _xml,
    "travatar": partial(_penn, escapes.penn_label, escapes.penn_word),
    "tiburon": _tiburon,
}
_WORDS = {
    "moses": escapes.moses,
    "travatar": escapes.bare_travatar_word,
    "cdec": escapes.cdec_word,
    "joshua": escapes.joshua_word,
    "tiburon": escapes.tiburon,
}


def _with_known_tags(trees: Ragged, known: Sequence[int]) -> Ragged:
    """Put the first of the known tags in place of any other, which no rule would fit."""
    at = tag_positions(trees.values)
    tokens = trees.values.copy()
    tokens[at[~np.isin(symbol_of(tokens[at]), known)]] = to_token(known[0], OPEN)
    return Ragged(trees.start, tokens)


def _forest_with_known_tags(forest: ParseForest, known: Sequence[str]) -> ParseForest:
    """Do the same for a forest, in which a tag is the head of an edge without tails."""
    tags = forest.heads[forest.tails.lengths() == 0].tolist()
    return forest.relabelled({tag: known[0] for tag in tags if forest.nodes[tag].label not in known})


def tree_lines(
    opened: Opened, reading: Reading, treatment: Treatment, restructurer: Restructurer | None
) -> Iterator[str]:
    """Travatar binarises its input itself, and takes forests. The others do neither, and get their best trees."""
    require_trees(opened, "this table translates from trees")
    if opened.format.name == "egret" and treatment.decoder == "travatar" and not restructurer:
        logger.info("these are forests: give the decoder -in_format egret")
        for number, forest in enumerate(packed_parses([opened], reading, treatment.root or "ROOT"), 1):
            if forest and treatment.tags:
                forest = _forest_with_known_tags(forest, treatment.tags)
            yield from egret_lines(number, forest, escapes.penn_label, escapes.penn_word)
        return
    if opened.format.name == "egret":
        logger.info("this table takes trees, so each forest gives its best")
    vocabulary = Vocabulary()
    spell = _TREES.get(treatment.decoder, partial(_penn, escapes.cdec_label, escapes.tree_word))
    scanner = SentenceScanner(vocabulary, reading)
    root = vocabulary.numbers[treatment.root]
    tags = vocabulary.encode(treatment.tags)
    for scanned, heads in scanner.all_best_trees(opened):
        trees = _with_known_tags(scanned.trees, tags) if tags else scanned.trees
        trees = with_root(restructurer.apply(trees, heads, vocabulary) if restructurer else trees, root)
        if treatment.decoder != "travatar" and not restructurer:
            primed_labels = vocabulary.table(primed, sorted({TOP, root, *scanner.brackets.labels}))
            trees = binarize_trees(trees, treatment.binarize, primed_labels)
        for index in range(trees.rows):
            yield spell(decode_tree(trees.at(index).tolist(), vocabulary.symbols))


def word_escape(decoder: str, reads_trees: bool = False) -> escapes.Escape:
    return escapes.tree_word if decoder == "cdec" and reads_trees else _WORDS.get(decoder, escapes.tree_word)


def text_lines(opened: Opened, treatment: Treatment) -> Iterator[str]:
    """Of sentences, or of the leaves of trees."""
    escape = Memo(word_escape(treatment.decoder, treatment.input_tree))
    return (" ".join(map(escape.__getitem__, words)) for words in word_lists(opened))


def restored_lines(given: Input, treatment: Treatment) -> Iterator[str]:
    """Yield a decoder's output, which is UTF-8, with the entities of the corpus in place of the table's."""
    entities = {ord(character): entity for character, entity in treatment.entities.items() if len(character) == 1}
    for number, line in enumerate(read_lines(given), 1):
        if line == OVERSIZE:
            raise error_at(name_of(given), number, f"over {limits.LINE_CHARACTERS:,} characters; split the line")
        if treatment.decoder == "tiburon":
            line = line.replace('"', "")
        unescape = escapes.unescape_joshua if treatment.decoder == "joshua" else escapes.unescape
        yield unescape(line.strip(" ")).replace("\n", " ").translate(entities)
