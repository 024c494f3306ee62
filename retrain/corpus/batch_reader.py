"""Reading one batch, on a worker. Files, streams and Python's lists all pass through here."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from retrain.base import limits
from retrain.base.arrays.fingerprints import fingerprints
from retrain.base.arrays.packed_keys import pack
from retrain.base.arrays.ragged import Array, Ragged, code_points, concatenate, owners, ragged, starts
from retrain.base.errors import error_at
from retrain.core.parse_forest_arrays import gather_forests
from retrain.corpus import problems
from retrain.corpus.batches import Batch, Findings, ReadBatch
from retrain.corpus.formats import brackets
from retrain.corpus.formats.interface import TEXT, InputFile, side_entries
from retrain.corpus.link_files import to_alignments
from retrain.corpus.problems import Problem
from retrain.corpus.purpose import INSIDE
from retrain.corpus.scanning import SentenceScanner, heads_of, raw_texts, too_long
from retrain.corpus.sentences import Sentence
from retrain.corpus.settings import DEPENDENCIES, FORESTS, PHRASES
from retrain.corpus.validation.ids import ids_of
from retrain.corpus.validation.link_ranges import LinkCheck
from retrain.corpus.validation.parallel import FILLER
from retrain.corpus.validation.shifts import FEWEST_UNRELATED, judge_lengths
from retrain.corpus.validation.tokenisations import TokenisationCheck, difference, reach_of, respell, spell_alike
from retrain.data.cells import SOURCE, TARGET
from retrain.data.shard import Alignments, Parses, Shard, no_parses, pool_alignments
from retrain.data.vocabulary import BLANK, BatchSymbols, Vocabulary

_FEWEST_WORDS = 4
"""A shorter pair is often a name or a heading, whose words no other pair has."""


class _Column(NamedTuple):
    file: InputFile
    records: list[Any]


def read_batch(batch: Batch) -> ReadBatch:
    """Pairs that cannot be used are noted, and keep their places."""
    columns = []
    for file, entries in zip(batch.files, batch.columns, strict=True):
        records = file.read(entries)
        for number, side in enumerate(file.sides):
            columns.append(_Column(side, side.read(side_entries(entries, records, number))))
        columns += [] if file.sides else [_Column(file, records)]
    return _BatchReader(batch, columns).read()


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


class _BatchReader:
    def __init__(self, batch: Batch, columns: list[_Column]) -> None:
        self._batch = batch
        self._columns = columns
        self._parsers = self._with_role("trees", "kbest")
        self._vocabulary = Vocabulary()
        self._scanner = SentenceScanner(self._vocabulary, self._parsers[0].file.reading)
        self._findings = Findings(len(columns[0].records))
        self._found: list[Problem] = []

    def _with_role(self, *roles: str) -> list[_Column]:
        return [column for column in self._columns if column.file.role in roles]

    def _note(self, index: int, kind: str, file: str, line: int, detail: str, set_aside: bool = True) -> None:
        self._found.append(Problem(self._batch.first + index + 1, kind, file, line, detail, set_aside))

    def read(self) -> ReadBatch:
        findings, scanner = self._findings, self._scanner.brackets
        count = findings.pairs
        source, target = self._with_role("strings", "string-trees")[0], self._parsers[0]
        keeps_text = self._batch.keeps_text or INSIDE in (source.file.cut, target.file.cut)
        texts = [raw_texts(each.records, each.file.format) for each in (source, target) * keeps_text]
        sources = self._read_words(source) if source.file.role == "strings" else None
        parsed = [] if target.file.format.holds == TEXT else [self._parse(parser) for parser in self._parsers]
        targets = self._agreed_leaves(parsed, count) if parsed else self._read_words(target)
        source_trees = Ragged(np.zeros(count + 1, np.int64), np.empty(0, np.int32))
        for column in self._with_role("string-trees"):
            sources, source_trees = self._parse_source(column, sources)
        assert sources is not None
        written = {each.file.name: self._compare_written(each, targets) for each in self._with_role("written")}
        links = self._with_role("links", "matrix", "nbest")
        given = [self._read_links(column, sources, targets) for column in links]
        self._compare_tokenisations((sources, targets), list(zip(links, given, strict=True)), written)
        usable = self._usable(count)
        pooled = pool_alignments(given, self._batch.weights, count)
        parses, sentences = _gather_parses(parsed, usable)
        listed = [(tree, each.forest) for tree, each in enumerate(sentences) if each.forest]
        forests = gather_forests(listed, scanner.label) if listed else None
        # A bitext line without two sides leaves one of them empty, which is no second problem.
        unsplit = {problem.pair for problem in self._found if problem.kind == problems.MALFORMED_BITEXT}
        findings.problems = sorted(
            p for p in self._found if p.pair not in unsplit or p.kind == problems.MALFORMED_BITEXT
        )
        findings.tokens, findings.usable = len(sources.values) + len(targets.values), int(usable.sum())
        findings.parse_kinds, findings.entities = set(map(_kind_of, sentences)), scanner.unescape.seen
        findings.ids = ids_of(*zip(*self._columns, strict=True))
        findings.conllu = "".join(sentence.conllu for sentence in target.records) if target.file.parse else ""
        alignments = pooled.normalised() if target.file.reading.partial_links else pooled
        shard = Shard(
            self._batch.first,
            _only(sources, usable),
            _only(targets, usable),
            parses,
            _only(source_trees, usable),
            alignments,
        )
        spellings = code_points(self._vocabulary.symbols)
        if not target.file.reading.force:
            self._compare_sides(shard, spellings.lengths(), source, target)
        return ReadBatch(
            shard,
            BatchSymbols(self._vocabulary.symbols, fingerprints(spellings)),
            sorted(scanner.labels),
            forests,
            heads_of(sentences),
            texts,
            findings,
        )

    def _compare_sides(self, shard: Shard, sizes: Array, source: _Column, target: _Column) -> None:
        """`sizes` has the number of characters of each symbol."""
        findings, sides = self._findings, (shard.source, shard.target)
        shift, unmatched = judge_lengths(*(side.sums(sizes[side.values]) for side in sides))
        if shift:
            moved = f"{abs(shift.lines):,} {'later' if shift.lines > 0 else 'earlier'} in {target.file.name}"
            cause = f"from near here the files are out of step, and each translation stands {moved}"
            remedy = "look for a line that one of them lacks or has twice, or give --force"
            findings.shift = error_at(source.file.name, source.records[shift.pair].line, f"{cause}; {remedy}")
        is_copy = (bool(unmatched) or shard.first == 0) and findings.usable >= FEWEST_UNRELATED and self._is_copy(shard)
        findings.is_copy = is_copy and shard.first == 0
        if unmatched and not (is_copy or target.file.reading.purpose.has_scores):
            is_telling = np.minimum(*(side.lengths() for side in sides)) >= _FEWEST_WORDS
            findings.unmatched = [each.start + np.flatnonzero(is_telling[each]) for each in unmatched]

    def _is_copy(self, shard: Shard) -> bool:
        """Judge about 200 of its pairs."""
        sides = [side.take(np.arange(0, shard.pairs, shard.pairs // 200 + 1)) for side in (shard.source, shard.target)]
        is_word = np.fromiter(map(str.isalpha, self._vocabulary.decode(sides[0].values)), bool)
        source, target = (pack(owners(side.start), side.values) for side in sides)
        return bool(2 * np.count_nonzero(np.isin(source[is_word], target)) > np.count_nonzero(is_word))

    def _usable(self, count: int) -> Array:
        usable = np.ones(count, bool)
        usable[[problem.pair - self._batch.first - 1 for problem in self._found if problem.set_aside]] = False
        return usable

    def _too_long(self, index: int, name: str, line: int, length: int) -> None:
        self._note(index, problems.LONG_SENTENCE, name, line, too_long(length, self._batch.max_length))

    def _read_words(self, column: _Column) -> Ragged:
        file, sentences = column
        rows, faults = self._scanner.words(sentences, file)
        for index, (kind, detail) in faults.items():
            self._note(index, kind, file.name, sentences[index].line, detail)
        are_documents = self._batch.has_documents()
        limit = limits.DOCUMENT_LENGTH if are_documents else self._batch.max_length
        for index in np.flatnonzero(rows.lengths() > limit).tolist():
            length = len(rows.at(index))
            detail = (
                f"{length:,} words, and the limit is {limit:,}; split it" if are_documents else too_long(length, limit)
            )
            self._note(index, problems.LONG_SENTENCE, file.name, sentences[index].line, detail)
        return rows

    def _compare_written(self, column: _Column, leaves: Ragged) -> Array:
        """A tree must spell its bitext's right side. If links are given, it must also have as many tokens."""
        file, sentences = column
        scanner, has_links = (
            SentenceScanner(Vocabulary(), file.reading),
            bool(self._with_role("links", "matrix", "nbest")),
        )
        rows = scanner.words(sentences, file)[0]
        for pair in np.flatnonzero(rows.lengths() * leaves.lengths()).tolist():
            written, parsed = scanner.vocabulary.decode(rows.at(pair)), self._vocabulary.decode(leaves.at(pair))
            if written != parsed and ((has_links and len(written) != len(parsed)) or not spell_alike(written, parsed)):
                cause = f"{difference(written, parsed)} in {self._parsers[0].file.name}"
                remedy = "parse these very tokens, or give the source alone with --strings"
                self._note(pair, problems.OTHER_LEAVES, file.name, sentences[pair].line, f"{cause}; {remedy}")
        return rows.lengths()

    def _compare_tokenisations(
        self, sides: tuple[Ragged, Ragged], given: list[tuple[_Column, Alignments]], written: dict[str, Array]
    ) -> None:
        for file, sentences in self._columns:
            if file.format.name == "conll":
                side = TARGET if file.role in ("trees", "kbest") else SOURCE
                linked = {column.file.name: reach_of(each, side) for column, each in given}
                self._findings.tokenisations.append(check := TokenisationCheck(file.name, file.reading.leaves))
                check.add(sentences, sides[side].lengths(), linked | (written if side == TARGET else {}))

    def _parse(self, column: _Column, essential: bool = False) -> _Parsed:
        name, sentences = column.file.name, column.records
        scanned, pair, faults = self._scanner.trees(sentences)
        wrapper = next(filter(None, scanned.wrapper.tolist()), BLANK)
        self._findings.root = self._findings.root or self._vocabulary.symbols[wrapper]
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
            if first[problem.pair - self._batch.first - 1] == len(pair):
                self._found[position] = replace(problem, set_aside=True)

        def place(tree: int) -> tuple[str, int]:
            return self._parsers[parser[tree]].file.name, parsed[parser[tree]].lines[pair[tree]]

        for tree in np.flatnonzero(first[pair] != np.arange(len(pair))).tolist():
            own = leaves.at(tree)
            agreed = leaves.at(first[pair[tree]])
            if np.array_equal(own, agreed):
                continue
            if found := difference(self._vocabulary.decode(own), self._vocabulary.decode(agreed)):
                detail = f"{found} in {place(first[pair[tree]])[0]}; parse the same tokens"
                self._note(int(pair[tree]), problems.OTHER_LEAVES, *place(tree), detail)
            else:
                respell(parsed[parser[tree]].trees.at(tree - np.searchsorted(parser, parser[tree])), agreed)
        leaves = leaves.take(first)
        for index in np.flatnonzero(leaves.lengths() > self._batch.max_length).tolist():
            self._too_long(index, *place(first[index]), len(leaves.at(index)))
        return leaves

    def _parse_source(self, column: _Column, words: Ragged | None) -> tuple[Ragged, Ragged]:
        name, sentences = column.file.name, column.records
        parsed = self._parse(column, essential=True)
        tree = np.full(len(sentences), len(parsed.pair))
        tree[parsed.pair] = np.arange(len(parsed.pair))
        leaves, trees = (concatenate([rows, ragged([[]])]).take(tree) for rows in (parsed.leaves, parsed.trees))
        for index in parsed.pair.tolist():
            if len(leaves.at(index)) > self._batch.max_length:
                self._too_long(index, name, parsed.lines[index], len(leaves.at(index)))
            elif words is not None and not np.array_equal(leaves.at(index), words.at(index)):
                if found := difference(*(self._vocabulary.decode(each.at(index)) for each in (leaves, words))):
                    detail = f"{found} in the string; parse the same tokens"
                    self._note(index, problems.OTHER_LEAVES, name, parsed.lines[index], detail)
                else:
                    leaves.at(index)[:] = words.at(index)
                    respell(trees.at(index), words.at(index))
        return leaves, trees

    def _read_links(self, column: _Column, source: Ragged, target: Ragged) -> Alignments:
        file, records = column
        alignments = to_alignments(records)
        if file.reading.partial_links:
            is_past_the_end = np.array([record.line == FILLER[0] for record in records])
            alignments.weight[is_past_the_end[owners(alignments.start)]] = 0
        self._findings.links.append(check := LinkCheck(file))
        self._found += check.check(self._batch.first, records, alignments, source.lengths(), target.lengths())
        return alignments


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
        return no_parses(len(usable)), []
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
