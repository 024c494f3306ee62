"""From a corpus's files to checked shards, with one record per input pair."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from retrain.base import limits
from retrain.base.errors import RetrainError
from retrain.base.ragged import Array, Ragged, concatenate, owners, ragged, starts
from retrain.corpus import brackets, problems
from retrain.corpus.brackets import BracketScanner
from retrain.corpus.inputs import Corpus
from retrain.corpus.linkcheck import LinkCheck
from retrain.corpus.linkfiles import NO_LINKS, Kind, LinkReader, Record, to_alignments
from retrain.corpus.parallel import Column, parallel_rows
from retrain.corpus.problems import Problem
from retrain.corpus.shard import Alignments, Parses, Shard, pool_alignments
from retrain.corpus.sides import UNSPLIT, open_sides
from retrain.corpus.text import OVERSIZE, Source
from retrain.corpus.tokeniser import encode_lines
from retrain.corpus.treefiles import Sentence
from retrain.corpus.vocabulary import BLANK, Vocabulary

SHARD_PAIRS = 2000
"""Sums run shard by shard, so a fixed size is what makes output independent of the number of workers."""


class _Parsed(NamedTuple):
    """One parser's sound trees in a batch."""

    pair: Array
    trees: Ragged
    leaves: Ragged
    weight: Array
    lines: list[int]
    """For each pair of the batch, its line in the parser's file."""


class CorpusReader:
    """Reads shards once. When they run out, `pairs`, `problems`, `labels` and `root` describe the corpus."""

    def __init__(self, inputs: Corpus, vocabulary: Vocabulary, need_trees: bool = True) -> None:
        self.inputs, self.vocabulary = inputs, vocabulary
        self.pairs = 0
        self.problems: list[Problem] = []
        self.root = BLANK
        """The first labelled wrapper that was seen."""
        self._scanner = BracketScanner(vocabulary, inputs.strip_tags)
        self.labels = self._scanner.labels
        self.sides = open_sides(inputs, need_trees)
        files: dict[Kind, Sequence[Source]]
        files = {"links": inputs.links, "matrix": inputs.matrices, "nbest": inputs.nbest}
        self._checks = [
            LinkCheck(LinkReader(source, kind, inputs.encoding, inputs.link_order, inputs.one_based), inputs.link_order)
            for kind, sources in files.items()
            for source in sources
        ]
        self._found: list[Problem] = []

    def shards(self, only: range | None = None) -> Iterator[Shard]:
        """Read everything, or `only` these pairs, which count from 0. Bad pairs are noted, not refused."""
        texts = [side for side in (self.sides.strings, *self.sides.parsers, self.sides.string_trees) if side]
        files = [check.file for check in self._checks]
        links = [Column(f.name, f, Record(0, NO_LINKS) if f.is_naacl else None) for f in files]
        rows = parallel_rows(texts + links)
        if only is not None:
            self.pairs, rows = only.start, islice(rows, only.start, only.stop)
        while batch := list(islice(rows, SHARD_PAIRS)):
            yield self._encode(list(zip(*batch, strict=True)))
            self.pairs += len(batch)

    def refusal(self) -> RetrainError | None:
        """The reason, if there is one, why the pairs read must not be worked on."""
        if self.pairs == 0:
            return RetrainError(f"{self.sides.parsers[0].name}: the corpus is empty")
        for problem in self.problems:
            if problem.kind == problems.BAD_PROBABILITY:
                return RetrainError(str(problem))
        for check in self._checks:
            if refusal := check.refusal():
                return refusal
        if self.inputs.strict and self.problems:
            return RetrainError(str(self.problems[0]))
        if problems.count_set_aside(self.problems) == self.pairs:
            reasons = problems.count_kinds(self.problems)
            return RetrainError(f"no usable pair ({reasons}). The first: {self.problems[0]}")
        return None

    def _note(self, index: int, kind: str, file: str, line: int, detail: str, set_aside: bool = True) -> None:
        self._found.append(Problem(self.pairs + index + 1, kind, file, line, detail, set_aside))

    def _encode(self, columns: list[Sequence[Any]]) -> Shard:
        self._found = []
        count, sides, pending = len(columns[0]), self.sides, iter(columns)
        words = self._encode_text(sides.strings.name, next(pending)) if sides.strings else None
        if sides.plain:
            leaves, parsed = self._encode_text(sides.parsers[0].name, next(pending)), []
        else:
            parsed = [self._parse(parser.name, next(pending)) for parser in sides.parsers]
            leaves = self._agreed_leaves(parsed, count)
        string_trees = ragged([[]] * count)
        if sides.string_trees:
            words, string_trees = self._parse_strings(sides.string_trees.name, next(pending), words)
        assert words is not None
        given = [self._read_links(check, next(pending), words, leaves) for check in self._checks]
        usable = self._usable(count)
        self.problems += sorted(self._found)
        return Shard(
            self.pairs,
            _only(words, usable),
            _only(leaves, usable),
            _gather_parses(parsed, usable),
            _only(string_trees, usable),
            pool_alignments(given, self.inputs.weights, count),
        )

    def _usable(self, count: int) -> Array:
        usable = np.ones(count, bool)
        usable[[problem.pair - self.pairs - 1 for problem in self._found if problem.set_aside]] = False
        return usable

    def _too_long(self, index: int, name: str, line: int, length: int) -> None:
        detail = f"{length} words, and the limit is {self.inputs.max_length}; split it or raise --max-length"
        self._note(index, problems.LONG_SENTENCE, name, line, detail)

    def _encode_text(self, name: str, sentences: Sequence[Sentence]) -> Ragged:
        texts = [sentence.texts[0] for sentence in sentences]
        lines = ("" if text in (OVERSIZE, UNSPLIT) else text for text in texts)
        rows = encode_lines(lines, self.vocabulary.numbers.__getitem__)
        lengths = rows.lengths()
        for index in np.flatnonzero((lengths == 0) | (lengths > self.inputs.max_length)).tolist():
            line = sentences[index].line
            if texts[index] == OVERSIZE:
                detail = f"over {limits.LINE_CHARACTERS:,} characters; split the line"
                self._note(index, problems.LONG_LINE, name, line, detail)
            elif texts[index] == UNSPLIT:
                self._note(index, problems.MALFORMED_BITEXT, name, line, "expected one ||| between two sides")
            elif lengths[index] == 0:
                self._note(index, problems.EMPTY, name, line, "the line has no words; remove the pair")
            else:
                self._too_long(index, name, line, lengths[index])
        return rows

    def _parse(self, name: str, sentences: Sequence[Sentence], essential: bool = False) -> _Parsed:
        pair = np.repeat(np.arange(len(sentences)), [len(sentence.texts) for sentence in sentences])
        scanned = self._scanner.scan([text for sentence in sentences for text in sentence.texts])
        self.root = self.root or next((label for label in scanned.wrapper.tolist() if label), BLANK)
        for tree in np.flatnonzero(scanned.fault).tolist():
            kind, detail = brackets.FAULTS[scanned.fault[tree]]
            self._note(int(pair[tree]), kind, name, sentences[pair[tree]].line, detail, essential)
        sound = np.flatnonzero(scanned.fault == brackets.GOOD)
        weight = np.array([weight for sentence in sentences for weight in sentence.weights])[sound]
        weight /= np.bincount(pair[sound], weight)[pair[sound]]
        trees, leaves = scanned.trees.take(sound), scanned.leaves().take(sound)
        return _Parsed(pair[sound], trees, leaves, weight, [sentence.line for sentence in sentences])

    def _agreed_leaves(self, parsed: list[_Parsed], count: int) -> Ragged:
        """The leaves of each pair's first tree. A pair with no tree, or with trees that differ, is noted."""
        leaves = concatenate([part.leaves for part in parsed] + [ragged([[]])])
        parser = np.repeat(np.arange(len(parsed)), [len(part.pair) for part in parsed])
        pair = np.concatenate([part.pair for part in parsed])
        first = np.full(count, len(pair))
        np.minimum.at(first, pair, np.arange(len(pair)))
        for position, problem in enumerate(self._found):
            if first[problem.pair - self.pairs - 1] == len(pair):
                self._found[position] = replace(problem, set_aside=True)

        def place(tree: int) -> tuple[str, int]:
            return self.sides.parsers[parser[tree]].name, parsed[parser[tree]].lines[pair[tree]]

        for tree in np.flatnonzero(first[pair] != np.arange(len(pair))).tolist():
            if not np.array_equal(leaves.at(tree), leaves.at(first[pair[tree]])):
                detail = f"the words are not those in {place(first[pair[tree]])[0]}; parse the same tokens"
                self._note(int(pair[tree]), problems.OTHER_LEAVES, *place(tree), detail)
        leaves = leaves.take(first)
        for index in np.flatnonzero(leaves.lengths() > self.inputs.max_length).tolist():
            self._too_long(index, *place(first[index]), len(leaves.at(index)))
        return leaves

    def _parse_strings(self, name: str, sentences: Sequence[Sentence], words: Ragged | None) -> tuple[Ragged, Ragged]:
        parsed = self._parse(name, sentences, essential=True)
        tree = np.full(len(sentences), len(parsed.pair))
        tree[parsed.pair] = np.arange(len(parsed.pair))
        leaves, trees = (concatenate([rows, ragged([[]])]).take(tree) for rows in (parsed.leaves, parsed.trees))
        for index in parsed.pair.tolist():
            if len(leaves.at(index)) > self.inputs.max_length:
                self._too_long(index, name, parsed.lines[index], len(leaves.at(index)))
            elif words is not None and not np.array_equal(leaves.at(index), words.at(index)):
                detail = "the words are not those of the string; parse the same tokens"
                self._note(index, problems.OTHER_LEAVES, name, parsed.lines[index], detail)
        return leaves, trees

    def _read_links(self, check: LinkCheck, records: Sequence[Record], words: Ragged, leaves: Ragged) -> Alignments:
        records = check.orient(records, (self.vocabulary.decode(words.at(n)) for n in range(words.rows)))
        alignments = to_alignments(records)
        self._found += check.check(self.pairs, records, alignments, words.lengths(), leaves.lengths())
        return alignments


def _only(rows: Ragged, keep: Array) -> Ragged:
    """Empty the rows that are not kept."""
    return Ragged(starts(rows.lengths() * keep), rows.values[keep[owners(rows.start)]])


def _gather_parses(parsed: list[_Parsed], usable: Array) -> Parses:
    """Order trees by pair. The parsers that have a tree for a pair share its weight equally."""
    if not parsed:
        return Parses(np.zeros(len(usable) + 1, np.int64), ragged([]), np.empty(0, np.int32), np.empty(0))
    pair, weight = np.concatenate([p.pair for p in parsed]), np.concatenate([p.weight for p in parsed])
    parser = np.repeat(np.arange(len(parsed), dtype=np.int32), [len(part.pair) for part in parsed])
    weight /= np.bincount(pair, weight)[pair]
    order = np.argsort(pair, kind="stable")
    order = order[usable[pair[order]]]
    start = starts(np.bincount(pair[order], minlength=len(usable)))
    return Parses(start, concatenate([part.trees for part in parsed]).take(order), parser[order], weight[order])
