"""Two tokenisations of one sentence, as in two parses: whether they agree, and what users are told if not."""

import logging
from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import zip_longest
from typing import Self

import numpy as np

from retrain.base.arrays.ragged import Array, owners
from retrain.base.errors import RetrainError, excerpt
from retrain.corpus.entities import decode_entities, plain_brackets
from retrain.corpus.sentences import Sentence
from retrain.data.cells import TARGET, source_of, target_of
from retrain.data.normal_form import canonical, word_key
from retrain.data.shard import Alignments
from retrain.data.tokens import WORD, is_word, to_token

logger = logging.getLogger(__name__)


def difference(ours: Sequence[str], theirs: Sequence[str]) -> str | None:
    """The first words that differ, where -LRB- equals ( and a letter equals its decomposition."""
    for number, (own, other) in enumerate(zip_longest(ours, theirs), 1):
        if own is None or other is None or canonical(plain_brackets(own)) != canonical(plain_brackets(other)):
            shown = ("nothing" if word is None else excerpt(word) for word in (own, other))
            return "word {} is {} here and {}".format(number, *shown)
    return None


def spell_alike(ours: Sequence[str], theirs: Sequence[str]) -> bool:
    """Whether two tokenisations have the same letters and digits, whatever their case and escapes."""
    texts = (word_key(plain_brackets(decode_entities(" ".join(words)))) for words in (ours, theirs))
    return len({"".join(filter(str.isalnum, text)) for text in texts}) == 1


def respell(tree: Array, leaves: Array) -> None:
    """Give a tree the leaves of an agreeing tokenisation, in place."""
    tree[is_word(tree)] = to_token(leaves, WORD)


def reach_of(given: Alignments, side: int) -> Array:
    """By pair: one past the last position of a side that has a link."""
    reach = np.zeros(len(given.start) - 1, np.int64)
    cells = given.matrices.cells
    pair = owners(given.start)[owners(given.matrices.start)]
    np.maximum.at(reach, pair, (target_of(cells) if side == TARGET else source_of(cells)) + 1)
    return reach


class TokenisationCheck:
    """Of one CoNLL-U file: the sentences whose written tokens are not their words, and which of the two others fit."""

    def __init__(self, name: str, leaves: str | None) -> None:
        self._name = name
        self._leaves = leaves
        self._sentences = self._first_line = 0
        self._votes: Counter[str] = Counter()

    def add(self, sentences: Sequence[Sentence], own: Array, witnesses: Mapping[str, Array]) -> None:
        """A witness is another file's idea of each sentence's length: its tokens, or its last linked position."""
        other = np.array([sentence.other_length for sentence in sentences])
        differs = other > 0
        if differs.any() and not self._sentences:
            self._first_line = sentences[int(differs.argmax())].line
        self._sentences += int(differs.sum())
        for name, lengths in witnesses.items():
            self._votes[name] += int(np.sum(differs & (lengths == other)) - np.sum(differs & (lengths == own)))

    def merge(self, later: Self) -> None:
        self._first_line = self._first_line or later._first_line
        self._sentences += later._sentences
        self._votes.update(later._votes)

    def misfit(self) -> str | None:
        """What to say if some file fits the other tokenisation better."""
        names = [name for name, votes in self._votes.items() if votes > 0]
        counted, option = ("syntactic words", "words") if self._leaves == "written" else ("written tokens", "written")
        return f"{names[0]} seems to count the {counted} of {self._name}; give --leaves {option}" if names else None

    def refusal(self) -> RetrainError | None:
        """The user's own choice of --leaves stands."""
        misfit = self.misfit() if self._leaves is None else None
        return RetrainError(f"{misfit}, or --leaves words if it does not") if misfit else None

    def tell(self) -> None:
        if self._sentences and self._leaves is None:
            logger.info(
                "%s, line %d: %d sentences have a multiword token, or a word with a blank (written U+00A0). Links "
                "count the syntactic words (see `retrain leaves`); for the text's tokens, give --leaves written",
                self._name,
                self._first_line,
                self._sentences,
            )
