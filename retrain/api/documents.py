"""The documents of spaCy and Stanza, known by their attributes, so that neither is imported.

Each item is one side of one pair. If it holds several sentences, their trees stand side by side.
"""

from typing import Any

from retrain.corpus.readers.conllu import Word, to_brackets


def _is_spacy(item: Any) -> bool:
    """A Doc or a Span."""
    return hasattr(item, "vocab") and hasattr(item, "text")


def _stanza_sentences(item: Any) -> list[Any]:
    if hasattr(item, "sentences"):
        return list(item.sentences)
    return [item] if hasattr(item, "words") else []


def is_one_sentence(item: Any) -> bool:
    return _is_spacy(item) or hasattr(item, "words")


def words_of(item: Any) -> list[str]:
    if _is_spacy(item):
        return [token.text for token in item]
    return [word.text for sentence in _stanza_sentences(item) for word in sentence.words] or list(item)


def parse_line(item: Any) -> str | None:
    """In brackets, as CoNLL-U would give it, or Stanza's own constituents. None if the item has no parse."""
    if _is_spacy(item):
        place = {token.i: number for number, token in enumerate(item, 1)}
        heads = [0 if token.head.i == token.i else place.get(token.head.i, 0) for token in item]
        words = [
            Word(token.text, token.pos_ or token.tag_ or "X", head) for token, head in zip(item, heads, strict=True)
        ]
        return to_brackets(words) if any(token.dep_ for token in item) else None
    sentences = _stanza_sentences(item)
    words = []
    if sentences and all(getattr(sentence, "constituency", None) for sentence in sentences):
        return f"( {' '.join(str(tree) for sentence in sentences for tree in sentence.constituency.children)})"
    for sentence in sentences:
        if any(word.head is None for word in sentence.words):
            return None
        words += [
            Word(word.text, word.upos or word.xpos or "X", word.head and word.head + len(words))
            for word in sentence.words
        ]
    return to_brackets(words) if words else None
