"""From the records of a corpus's files to checked shards. Batches, streams and single pairs all pass through here."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from retrain.base.arrays.ragged import Array, Ragged, concatenate, owners, ragged, starts
from retrain.corpus import problems
from retrain.corpus.detection.formats import Opened
from retrain.corpus.encoder import Encoder, heads_of, too_long
from retrain.corpus.formats import brackets
from retrain.corpus.formats.link_lines import Record
from retrain.corpus.inputs import Corpus
from retrain.corpus.link_files import to_alignments
from retrain.corpus.problems import Problem
from retrain.corpus.sentences import Reading, Sentence
from retrain.corpus.settings import DEPENDENCIES, FORESTS, PHRASES
from retrain.corpus.sides import OpenedSides
from retrain.corpus.validation.link_ranges import LinkCheck
from retrain.corpus.validation.tokenisations import TokenisationCheck, difference, respell
from retrain.data.cells import STRING, TREE, leaf_of, word_of
from retrain.data.parse_forests import ParseForests, gather_forests
from retrain.data.shard import Alignments, Parses, Shard, pool_alignments
from retrain.data.vocabulary import BLANK, Vocabulary


class _Parsed(NamedTuple):
    """One parser's sound trees in a batch."""

    pair: Array
    trees: Ragged
    leaves: Ragged
    weight: Array
    lines: list[int]
    """For each pair of the batch, its line in the parser's file."""
    sentences: list[Sentence]
    """By tree."""


class ShardEncoder:
    """Encodes consecutive pairs. Bad ones are noted in `problems`, and keep their places."""

    def __init__(
        self, inputs: Corpus, sides: OpenedSides, checks: Sequence[LinkCheck], vocabulary: Vocabulary, reading: Reading
    ) -> None:
        self.inputs = inputs
        self.sides = sides
        self.vocabulary = vocabulary
        self.pairs = 0
        """How many pairs come before the next shard."""
        self.tokens = 0
        self.problems: list[Problem] = []
        self.root = BLANK
        """The first labelled wrapper that was seen."""
        self.forests: ParseForests | None = None
        """The parse forests of the latest shard."""
        self.heads: Ragged | None = None
        """By tree of the latest shard: `Sentence.heads`, if any tree has them."""
        self.parse_kinds: set[str] = set()
        """Which of DEPENDENCIES, PHRASES and FORESTS the parses so far have been."""
        self.keeps_text = False
        self.texts: list[list[str]] = []
        """If it keeps text: the source and the target of each pair of the latest shard, as they were written."""
        self._reading = reading
        self._checks = checks
        self._encoder = Encoder(vocabulary, reading)
        self.labels = self._encoder.scanner.labels
        self.entities = self._encoder.scanner.unescape.seen
        self._tokenisations = [TokenisationCheck(each.name, inputs.leaves) for each in sides.files()]
        self._other_text = ""
        self._found: list[Problem] = []

    def _note(self, index: int, kind: str, file: str, line: int, detail: str, set_aside: bool = True) -> None:
        self._found.append(Problem(self.pairs + index + 1, kind, file, line, detail, set_aside))

    def forget(self, size: int) -> None:
        """Cut the vocabulary back to this size."""
        self.vocabulary.truncate(size)
        self._encoder = Encoder(self.vocabulary, self._reading)

    def encode(self, columns: list[Sequence[Any]]) -> Shard:
        """Encode a column of records for each file of the sides, and then for each file of links."""
        self._found = []
        count = len(columns[0])
        sides = self.sides
        if self.keeps_text:
            files = sides.files()
            numbers = (0, 1) if sides.strings else (len(sides.parsers), 0)
            self.texts = [self._encoder.written(columns[number], files[number].format) for number in numbers]
        pending = iter(columns)
        words = self._encode_words(sides.strings, next(pending)) if sides.strings else None
        if sides.plain:
            leaves = self._encode_words(sides.parsers[0], next(pending))
            parsed = []
        else:
            parsed = [self._parse(parser.name, next(pending)) for parser in sides.parsers]
            leaves = self._agreed_leaves(parsed, count)
        string_trees = ragged([[]] * count)
        if sides.string_trees:
            words, string_trees = self._parse_strings(sides.string_trees.name, next(pending), words)
        assert words is not None
        written = self._compare_written(sides.written, next(pending), leaves) if sides.written else {}
        given = [self._read_links(check, next(pending), words, leaves) for check in self._checks]
        self._compare_tokenisations(columns, (words, leaves), given, written)
        usable = self._usable(count)
        pooled = pool_alignments(given, self.inputs.weights, count)
        # A bitext line without two sides leaves one of them empty, which is no second problem.
        unsplit = {problem.pair for problem in self._found if problem.kind == problems.MALFORMED_BITEXT}
        self.problems += sorted(p for p in self._found if p.pair not in unsplit or p.kind == problems.MALFORMED_BITEXT)
        self.tokens += len(words.values) + len(leaves.values)
        parses, sentences = _gather_parses(parsed, usable)
        forests = [(tree, each.forest) for tree, each in enumerate(sentences) if each.forest]
        self.heads = heads_of(sentences)
        self.parse_kinds |= {_kind_of(each) for each in sentences}
        self.forests = gather_forests(forests, self._encoder.scanner.label) if forests else None
        return Shard(
            self.pairs,
            _only(words, usable),
            _only(leaves, usable),
            parses,
            _only(string_trees, usable),
            pooled.normalised() if self.inputs.partial_links else pooled,
        )

    def _usable(self, count: int) -> Array:
        usable = np.ones(count, bool)
        usable[[problem.pair - self.pairs - 1 for problem in self._found if problem.set_aside]] = False
        return usable

    def _too_long(self, index: int, name: str, line: int, length: int) -> None:
        self._note(index, problems.LONG_SENTENCE, name, line, too_long(length, self.inputs.max_length))

    def _encode_words(self, opened: Opened, sentences: Sequence[Sentence]) -> Ragged:
        rows, faults = self._encoder.words(sentences, opened.format)
        for index, (kind, detail) in faults.items():
            self._note(index, kind, opened.name, sentences[index].line, detail)
        for index in np.flatnonzero(rows.lengths() > self.inputs.max_length).tolist():
            self._too_long(index, opened.name, sentences[index].line, len(rows.at(index)))
        return rows

    def _compare_written(self, opened: Opened, sentences: Sequence[Sentence], leaves: Ragged) -> dict[str, Array]:
        """Links made for a bitext's own right side are shifted wherever the leaves are more or fewer."""
        encoder = Encoder(Vocabulary(), self._reading)
        rows = encoder.words(sentences, opened.format)[0]
        odd = np.flatnonzero((rows.lengths() != leaves.lengths()) & (rows.lengths() * leaves.lengths() > 0))
        if len(odd) and not self._other_text:
            found = difference(encoder.vocabulary.decode(rows.at(odd[0])), self.vocabulary.decode(leaves.at(odd[0])))
            place = f"{opened.name}, line {sentences[odd[0]].line}"
            self._other_text = (
                f"{place}: {found} in {self.sides.parsers[0].name}; links count the leaves, not this side"
            )
        return {opened.name: rows.lengths()}

    def _compare_tokenisations(
        self,
        columns: list[Sequence[Any]],
        sides: tuple[Ragged, Ragged],
        given: list[Alignments],
        written: dict[str, Array],
    ) -> None:
        for opened, tokenisation, sentences in zip(self.sides.files(), self._tokenisations, columns, strict=False):
            if opened.format.name == "conll":
                side = TREE if any(opened is parser for parser in self.sides.parsers) else STRING
                linked = {check.file.name: _reach(each, side) for check, each in zip(self._checks, given, strict=True)}
                tokenisation.add(sentences, sides[side].lengths(), linked | (written if side == TREE else {}))

    def _parse(self, name: str, sentences: Sequence[Sentence], essential: bool = False) -> _Parsed:
        scanned, pair, faults = self._encoder.trees(sentences)
        self.root = self.root or next((label for label in scanned.wrapper.tolist() if label), BLANK)
        for tree, (kind, detail) in faults.items():
            self._note(int(pair[tree]), kind, name, sentences[pair[tree]].line, detail, essential)
        sound = np.flatnonzero(scanned.fault == brackets.GOOD)
        weight = np.array([weight for sentence in sentences for weight in sentence.weights])[sound]
        weight /= np.bincount(pair[sound], weight)[pair[sound]]
        trees = scanned.trees.take(sound)
        leaves = scanned.leaves().take(sound)
        by_tree = [sentences[index] for index in pair[sound].tolist()]
        return _Parsed(pair[sound], trees, leaves, weight, [sentence.line for sentence in sentences], by_tree)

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
            own = leaves.at(tree)
            agreed = leaves.at(first[pair[tree]])
            if np.array_equal(own, agreed):
                continue
            if found := difference(self.vocabulary.decode(own), self.vocabulary.decode(agreed)):
                detail = f"{found} in {place(first[pair[tree]])[0]}; parse the same tokens"
                self._note(int(pair[tree]), problems.OTHER_LEAVES, *place(tree), detail)
            else:
                respell(parsed[parser[tree]].trees.at(tree - np.searchsorted(parser, parser[tree])), agreed)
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
                if found := difference(*(self.vocabulary.decode(each.at(index)) for each in (leaves, words))):
                    detail = f"{found} in the string; parse the same tokens"
                    self._note(index, problems.OTHER_LEAVES, name, parsed.lines[index], detail)
                else:
                    leaves.at(index)[:] = words.at(index)
                    respell(trees.at(index), words.at(index))
        return leaves, trees

    def _read_links(self, check: LinkCheck, records: Sequence[Record], words: Ragged, leaves: Ragged) -> Alignments:
        records = check.orient(records, (self.vocabulary.decode(words.at(n)) for n in range(words.rows)))
        alignments = to_alignments(records)
        self._found += check.check(self.pairs, records, alignments, words.lengths(), leaves.lengths())
        return alignments


def _reach(given: Alignments, side: int) -> Array:
    """By pair: one past the last position of a side that has a link."""
    reach = np.zeros(len(given.start) - 1, np.int64)
    cells = given.matrices.cells
    pair = owners(given.start)[owners(given.matrices.start)]
    np.maximum.at(reach, pair, (leaf_of(cells) if side == TREE else word_of(cells)) + 1)
    return reach


def _only(rows: Ragged, keep: Array) -> Ragged:
    """Empty the rows that are not kept."""
    if keep.all():
        return rows
    return Ragged(starts(rows.lengths() * keep), rows.values[keep[owners(rows.start)]])


def _kind_of(sentence: Sentence) -> str:
    return FORESTS if sentence.forest else PHRASES if sentence.heads is None else DEPENDENCIES


def _gather_parses(parsed: list[_Parsed], usable: Array) -> tuple[Parses, list[Sentence]]:
    """Order trees by pair, and list the sentence of each. A pair's parsers share its weight equally."""
    if not parsed:
        return Parses(np.zeros(len(usable) + 1, np.int64), ragged([]), np.empty(0, np.int32), np.empty(0)), []
    pair = np.concatenate([p.pair for p in parsed])
    weight = np.concatenate([p.weight for p in parsed])
    parser = np.repeat(np.arange(len(parsed), dtype=np.int32), [len(part.pair) for part in parsed])
    weight /= np.bincount(pair, weight)[pair]
    order = np.argsort(pair, kind="stable")
    order = order[usable[pair[order]]]
    start = starts(np.bincount(pair[order], minlength=len(usable)))
    trees = concatenate([part.trees for part in parsed])
    sentences = [each for part in parsed for each in part.sentences]
    listed = [sentences[index] for index in order.tolist()]
    return Parses(start, trees.take(order), parser[order], weight[order]), listed
