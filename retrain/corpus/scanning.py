"""From one file's sentences to rows of symbols, with what is wrong with each."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from typing import TypeAlias

import numpy as np

from retrain.base.arrays.ragged import Array, Ragged, ragged
from retrain.base.errors import error_at
from retrain.base.files.lines import OVERSIZE, UNSPLIT
from retrain.corpus import problems
from retrain.corpus.formats import brackets
from retrain.corpus.formats.brackets import BracketScanner, Scanned
from retrain.corpus.formats.interface import TREES, Format, InputFile
from retrain.corpus.opening import Opened
from retrain.corpus.sentences import Reading, Sentence
from retrain.corpus.tokeniser import encode_lines
from retrain.corpus.tokens.icu import tokenize_lines
from retrain.data.vocabulary import Vocabulary

Fault: TypeAlias = tuple[str, str]
"""The kind of a problem, and its detail."""
_BATCH = 2000


class SentenceScanner:
    def __init__(self, vocabulary: Vocabulary, reading: Reading) -> None:
        self.vocabulary = vocabulary
        self._reading = reading
        self.brackets = BracketScanner(vocabulary, reading)
        numbers = vocabulary.numbers
        unescape = self.brackets.unescape
        self._number = (lambda word: numbers[unescape(word)]) if reading.unescape else numbers.__getitem__
        # Where only the leaves are wanted, labels must not enter the vocabulary or the corpus's checksum.
        self._aside = Vocabulary()
        self._leaf_scanner = BracketScanner(self._aside, reading)

    def trees(self, sentences: Sequence[Sentence]) -> tuple[Scanned, Array, dict[int, Fault]]:
        """All the parses, the sentence of each, and the faults by parse."""
        sentence = np.repeat(np.arange(len(sentences)), [len(each.texts) for each in sentences])
        scanned = self.brackets.scan([text for each in sentences for text in each.texts])
        faulty = np.flatnonzero(scanned.fault).tolist()
        return scanned, sentence, {n: sentences[sentence[n]].fault or brackets.FAULTS[scanned.fault[n]] for n in faulty}

    def all_best_trees(self, opened: Opened) -> Iterator[tuple[Scanned, Ragged | None]]:
        """Yield the first tree of each sentence of a file, and its heads, in batches.

        A faulty tree is empty, and gets a warning.
        """
        for sentences in _batches(opened):
            scanned, _, faults = self.trees([sentence._replace(texts=sentence.texts[:1]) for sentence in sentences])
            _judge(faults, opened.name, sentences)
            yield scanned, heads_of(sentences)

    def words(self, sentences: Sequence[Sentence], file: InputFile) -> tuple[Ragged, dict[int, Fault]]:
        """The words of text, or the leaves of each sentence's first tree. A faulty sentence has none."""
        texts, format = [sentence.texts[0] for sentence in sentences], file.format
        if format.holds == TREES:
            scanned = self._leaf_scanner.scan(texts)
            leaves = scanned.leaves()
            rows = Ragged(leaves.start, np.array(self.vocabulary.encode(self._aside.decode(leaves.values)), np.int32))
            faulty = np.flatnonzero(scanned.fault).tolist()
            return rows, {n: sentences[n].fault or brackets.FAULTS[scanned.fault[n]] for n in faulty}
        if file.tokenizes:
            rows = encode_lines(tokenize_lines(self.written(sentences, format)), self.vocabulary.numbers.__getitem__)
        else:
            rows = encode_lines(map(_sound, texts), self._number)
        return rows, {
            n: sentences[n].fault or _why_empty(texts[n]) for n in np.flatnonzero(rows.lengths() == 0).tolist()
        }

    def written(self, sentences: Sequence[Sentence], format: Format) -> list[str]:
        """Return each sentence's text with its entities decoded, if the user asks for that."""
        texts = raw_texts(sentences, format)
        return list(map(self.brackets.unescape, texts)) if self._reading.unescape else texts


def raw_texts(sentences: Sequence[Sentence], format: Format) -> list[str]:
    """Return each sentence's text before any tokenising. That of a parse is empty unless its file gives it."""
    return [sentence.raw if format.holds == TREES else _sound(sentence.texts[0]) for sentence in sentences]


def _sound(text: str) -> str:
    return "" if text[:1] in (OVERSIZE, UNSPLIT) else text


def _why_empty(text: str) -> Fault:
    if text == OVERSIZE:
        return brackets.FAULTS[brackets.TOO_LONG]
    if text.startswith(UNSPLIT):
        return problems.MALFORMED_BITEXT, text[1:]
    return problems.EMPTY, "the line has no words; remove the pair"


def heads_of(sentences: Sequence[Sentence]) -> Ragged | None:
    """Return a row of `Sentence.heads` for each sentence, or None if no sentence has any."""
    return ragged([each.heads or () for each in sentences]) if any(each.heads for each in sentences) else None


def too_long(length: int, limit: int) -> str:
    return f"{length} words, and the limit is {limit}; split it or raise --max-length"


def _batches(opened: Opened) -> Iterator[list[Sentence]]:
    """Of a file that is read without a corpus."""
    sentences = opened.records()
    while batch := list(islice(sentences, _BATCH)):
        yield batch


def warn_of(faults: Mapping[int, Fault], name: str, sentences: Sequence[Sentence]) -> None:
    for index, (kind, detail) in faults.items():
        if kind != problems.EMPTY:
            logging.getLogger(__name__).warning("%s, line %d: %s: %s", name, sentences[index].line, kind, detail)


def _judge(faults: Mapping[int, Fault], name: str, batch: Sequence[Sentence]) -> None:
    """A few malformed trees are slips, but a whole batch of them is another format."""
    if len(batch) > 2 and sum(kind == problems.MALFORMED_TREE for kind, _ in faults.values()) == len(batch):
        raise error_at(name, batch[0].line, f"no tree is sound: {faults[0][1]}")
    warn_of(faults, name, batch)


def word_lists(opened: Opened) -> Iterator[list[str]]:
    """The words or leaves of each sentence of a file. A faulty one has none, and a warning."""
    scanner = SentenceScanner(Vocabulary(), opened.file.reading)
    for batch in _batches(opened.for_words()):
        rows, faults = scanner.words(batch, opened.file)
        _judge(faults, opened.name, batch)
        yield from (scanner.vocabulary.decode(rows.at(index)) for index in range(rows.rows))
