"""The documents of spaCy and Stanza, known by their attributes, so that neither is imported.

Each item is one side of one pair. If it holds several sentences, their trees stand side by side.
"""

from collections.abc import Iterator
from typing import Any

from retrain.corpus.formats.brackets import bracket_text
from retrain.corpus.formats.conllu import Word, to_sentence
from retrain.corpus.sentences import Sentence
from retrain.data.tokens import CLOSE, OPEN, WORD


def _is_spacy(item: Any) -> bool:
    """Whether it is a Doc or a Span."""
    return hasattr(item, "vocab") and hasattr(item, "text")


def _stanza_sentences(item: Any) -> list[Any] | None:
    if hasattr(item, "sentences"):
        return list(item.sentences)
    return [item] if hasattr(item, "words") else None


def is_one_sentence(item: Any) -> bool:
    return _is_spacy(item) or hasattr(item, "words")


def has_space_tokens(item: Any) -> bool:
    """spaCy makes a token of any white space but a single blank. Such a token is no word."""
    return _is_spacy(item) and any(token.text.isspace() for token in item)


def words_of(item: Any) -> list[str]:
    if _is_spacy(item):
        return [token.text for token in item if not token.text.isspace()]
    sentences = _stanza_sentences(item)
    return list(item) if sentences is None else [word.text for sentence in sentences for word in sentence.words]


def _spacy_words(item: Any) -> list[Word]:
    tokens = [token for token in item if not token.text.isspace()]
    place = {token.i: number for number, token in enumerate(tokens, 1)}

    def head_of(token: Any) -> int:
        """The dependents of white space go to its own head."""
        while token.head.i != token.i:
            token = token.head
            if not token.text.isspace():
                return place.get(token.i, 0)
        return 0

    return [Word(token.text, token.pos_ or token.tag_ or "X", head_of(token)) for token in tokens]


def _constituent_tokens(node: Any) -> Iterator[tuple[int, str]]:
    """Stanza's own text of a tree leaves the blanks in its words as they are, so the nodes are walked."""
    if not node.children:
        yield WORD, node.label
        return
    yield OPEN, node.label
    for child in node.children:
        yield from _constituent_tokens(child)
    yield CLOSE, ""


def parse_of(item: Any) -> Sentence | None:
    """Return the parse in brackets: Stanza's constituents, or else dependencies as CoNLL-U would give them."""
    if _is_spacy(item):
        words = _spacy_words(item) if any(token.dep_ for token in item) else []
        return to_sentence(words) if words else None
    sentences = _stanza_sentences(item) or []
    if sentences and all(getattr(sentence, "constituency", None) for sentence in sentences):
        trees = (tree for sentence in sentences for tree in sentence.constituency.children)
        return Sentence(0, (f"( {bracket_text(token for tree in trees for token in _constituent_tokens(tree))})",))
    words = []
    for sentence in sentences:
        if any(word.head is None for word in sentence.words):
            return None
        words += [
            Word(word.text, word.upos or word.xpos or "X", word.head and word.head + len(words))
            for word in sentence.words
        ]
    return to_sentence(words) if words else None
