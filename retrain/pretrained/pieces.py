"""Cutting words into an encoder's pieces."""

import json
from functools import lru_cache
from pathlib import Path
from typing import Any

from retrain.pretrained.files import TOKENIZER, TOKENIZER_CONFIG, WORD_PIECES
from retrain.pretrained.libraries import library

_LONGEST_WORD = 200
"""Only so many characters of a word count, so that a blob of data takes no longer than a long address."""
_REMEMBERED = 50_000
_MEANINGLESS = ("[UNK]", "<unk>", "▁", "Ġ")
"""The unknown piece, and the blank before a word, as each kind of tokeniser spells them."""
_SETTINGS = {
    "do_lower_case": "lowercase",
    "strip_accents": "strip_accents",
    "tokenize_chinese_chars": "handle_chinese_chars",
}


def _tokenizer(folder: Path) -> Any:
    tokenizers = library("tokenizers")
    if (folder / TOKENIZER).is_file():
        return tokenizers.Tokenizer.from_file(str(folder / TOKENIZER))
    given = json.loads((folder / TOKENIZER_CONFIG).read_bytes()) if (folder / TOKENIZER_CONFIG).is_file() else {}
    settings = {name: given[key] for key, name in _SETTINGS.items() if key in given}
    return tokenizers.Tokenizer.from_str(
        tokenizers.BertWordPieceTokenizer(str(folder / WORD_PIECES), **settings).to_str()
    )


class PieceCutter:
    """Threads share one."""

    def __init__(self, folder: Path) -> None:
        self._tokenizer = tokenizer = _tokenizer(folder)
        tokenizer.no_truncation()
        tokenizer.no_padding()
        # A user's word that is spelled like a special token is text.
        tokenizer.encode_special_tokens = True
        self.size: int = tokenizer.get_vocab_size()
        self.first, self.last = tokenizer.encode("").ids
        special = [number for number, token in tokenizer.get_added_tokens_decoder().items() if token.special]
        self._meaningless = {*special, *map(tokenizer.token_to_id, _MEANINGLESS)}
        self.cut = lru_cache(_REMEMBERED)(self._cut)

    def description(self) -> list[Any]:
        """Return what tells it from other tokenisers, whichever release of a library has saved it."""
        pieces = list(map(self._tokenizer.id_to_token, range(self.size)))
        return [pieces, [self._cut(word) for word in ("The", "hår", "é", "東京", "\uff21.", "it's")]]

    def _cut(self, word: str) -> tuple[list[int], bool]:
        """Return a word's pieces, and whether the encoder knows any of them."""
        pieces = self._tokenizer.encode(f" {word[:_LONGEST_WORD]}", add_special_tokens=False).ids
        return pieces, not self._meaningless.issuperset(pieces)
