"""One shard's share of an extraction: its rules, serialised, in a part file of the work folder."""

import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np
import pyarrow as pa

from retrain.base.arrays.ragged import Array
from retrain.base.arrays.sparse_counts import NO_COUNTS, SparseCounts, add_counts, sum_by_key
from retrain.base.errors import DamagedFileError, RetrainError
from retrain.base.files.output import atomic, compress
from retrain.base.files.records import stored
from retrain.core.alignments import Aligned
from retrain.core.parse_forest_arrays import ParseForests, binarize_forests, reroot_forests
from retrain.data.preprocessing import Preprocessing
from retrain.data.shard import Shard, one_each
from retrain.data.trees import with_root
from retrain.data.vocabulary import Vocabulary
from retrain.engine.session import Task
from retrain.extract.forest_rules import forest_rules
from retrain.extract.lexicon import LexicalTables, Translations, translations
from retrain.extract.occurrences import Occurrences, Units, new_occurrences, refill, units_of
from retrain.extract.phrases import phrase_filler
from retrain.extract.settings import Extraction
from retrain.extract.tree_rules import ghkm_filler
from retrain.restructuring.model import Restructurer
from retrain.tables.grouping.batches import fixed_point, group_equal, to_batch
from retrain.tables.grouping.storage import HeldBatches
from retrain.tables.scoring.orientations import ORIENTATIONS, orientations
from retrain.tables.scoring.probabilities import Scored
from retrain.tables.serialisation.lines import render_lines
from retrain.tables.serialisation.records import COUNT_UNIT, Records, serialise
from retrain.tables.serialisation.serialiser import Serialiser
from retrain.tables.test_set import Sentences

PARTS = "rules"
"""The step that holds them."""


class ShardLoader(NamedTuple):
    """How an extractor sees a shard."""

    rules: Extraction
    preprocessing: Preprocessing
    root: int
    realigned: Callable[[Task], Aligned] | None
    """Loads the links that this session has found, if they take the place of the user's."""
    restructuring: tuple[Restructurer, Vocabulary] | None = None
    """The vocabulary has all the new labels already, so workers leave it as it is."""

    def linked(self, task: Task) -> Shard:
        """Return the shard with the alignments to extract from, and with its trees as they were read."""
        shard = task.shard()
        if self.realigned:
            aligned = self.realigned(task)
            shard = shard._replace(alignments=one_each(aligned.posteriors if self.rules.weighted else aligned.links))
        elif self.rules.weighted:
            shard = shard._replace(alignments=one_each(shard.alignments.mean()))
        return shard

    def shard(self, task: Task) -> Shard:
        shard = self.linked(task)
        if self.rules.kind == "ghkm":
            trees = shard.parses.trees
            if self.restructuring:
                model, vocabulary = self.restructuring
                trees = model.apply(trees, task.heads(), vocabulary)
            parses = shard.parses._replace(trees=with_root(trees, self.root))
            return self.preprocessing.binarize(
                shard._replace(parses=parses, source_trees=with_root(shard.source_trees, self.root))
            )
        if self.rules.source == "strings":
            return shard
        alignments = shard.alignments._replace(matrices=shard.alignments.matrices.transposed())
        return shard._replace(source=shard.target, target=shard.source, alignments=alignments)

    def forests(self, task: Task) -> ParseForests | None:
        if self.rules.kind != "ghkm" or not (forests := task.parse_forests()):
            return None
        return binarize_forests(
            reroot_forests(forests, self.root), self.preprocessing.direction, self.preprocessing.primed
        )


class Job(NamedTuple):
    loader: ShardLoader
    tables: LexicalTables
    serialiser: Serialiser
    test: Sentences | None
    line: str | None
    """The template of an unscored line, or None for records to be scored."""
    suffix: str
    """Of the output. Unscored parts are compressed as it says."""
    schema: pa.Schema
    """Of the records."""
    barred: int
    """The side, SOURCE or TARGET, that may not be one bare variable, or NO_SIDE."""
    held: HeldBatches | None
    """None where other processes or a later run need all the records in the part files."""


@stored("checksum rules roots unlinked too_many")
class Part(NamedTuple):
    checksum: int
    rules: int
    roots: SparseCounts
    unlinked: Array
    too_many: Array
    """Pairs of the corpus, from 0."""


def part_path(task: Task) -> Path:
    return task.workspace.steps.path(task.name(PARTS)).with_suffix(".part")


def _checksum(path: Path) -> int:
    checksum = 0
    with open(path, "rb") as file:
        while block := file.read(1 << 20):
            checksum = zlib.crc32(block, checksum)
    return checksum


class _Share(NamedTuple):
    """The units of a shard that have trees, or those that have forests."""

    units: Units
    found: Occurrences
    forests: ParseForests | None


def _shares(loader: ShardLoader, shard: Shard, forests: ParseForests | None) -> list[_Share]:
    units = units_of(shard, loader.rules.kind == "ghkm")
    if not forests:
        return [_Share(units, new_occurrences(len(units.pair)), None)]
    if len(shard.source_trees.values):
        raise RetrainError("--string-trees does not go with parse forests; give trees")
    is_forest = np.isin(units.tree, forests.tree)
    rows = (np.flatnonzero(~is_forest), None), (np.flatnonzero(is_forest), forests)
    return [_Share(units.take(each), new_occurrences(len(each)), own) for each, own in rows]


def _batches(job: Job, share: _Share, words: Translations) -> Iterator[tuple[Occurrences, Units]]:
    (units, found, forests) = share
    rules = job.loader.rules
    if forests:
        return forest_rules(found, units, forests, words, rules, job.barred)
    fill = ghkm_filler(units, words, rules, job.barred) if rules.kind == "ghkm" else phrase_filler(units, words, rules)
    return ((each, units) for each in refill(found, fill))


def _serialised(job: Job, shares: Sequence[_Share]) -> Iterator[tuple[Records, Array, slice, Occurrences, Units]]:
    """Runs of records, with the count of each and their place among the occurrences."""
    for share in shares:
        words = translations(job.tables, share.units.source, share.units.target, share.units.matrices)
        for found, units in _batches(job, share, words):
            for run, records in serialise(found, units, words, job.serialiser, job.test):
                yield records, found.counts[run] * units.weight[found.unit[run]], run, found, units


def _write_lines(file: IO[bytes], job: Job, shares: Sequence[_Share]) -> int:
    rules = 0
    for records, count, run, found, units in _serialised(job, shares):
        rows = np.arange(len(count))
        if job.loader.rules.kind == "hiero":
            # As Moses does, add up the equal rules of one pair.
            groups, rows = group_equal(records.fingerprint + units.pair[found.unit[run]])
            count = np.bincount(groups, fixed_point(count)) / COUNT_UNIT
        is_wanted = records.keys.lengths()[rows] > 0
        rows = rows[is_wanted]
        values = {"count": count[is_wanted]}
        file.write(compress(render_lines(Scored(records.keys, rows, values, rows), job.line or ""), job.suffix))
        rules += len(rows)
    return rules


@contextmanager
def record_writer(path: Path, job: Job) -> Iterator[Callable[[pa.RecordBatch], None]]:
    """Yield what stores a batch of records: in memory while there is room, and then in the file."""
    # lz4 is quicker, but in a run the parts share the disk with all the aligner's steps.
    options = pa.ipc.IpcWriteOptions(compression="zstd" if job.loader.realigned else "lz4", use_threads=False)
    with atomic(path, durable=False) as file, pa.ipc.new_file(file, job.schema, options=options) as writer:

        def write(batch: pa.RecordBatch) -> None:
            if not (job.held and job.held.hold(path, batch)):
                writer.write_batch(batch)

        yield write


def _write_records(path: Path, job: Job, shares: Sequence[_Share]) -> Iterator[SparseCounts]:
    """Yield the counts of root labels on the way."""
    with record_writer(path, job) as write:
        for records, count, run, found, units in _serialised(job, shares):
            unit = found.unit[run]
            oriented = []
            if ORIENTATIONS[0] in job.schema.names:
                oriented = list(orientations(units, unit, found.span_pairs[found.rules.values[run]]))
            write(batch := to_batch(records, count, units.parser[unit], job.schema, oriented))
            by_root = np.bincount(batch["root"].to_numpy(), batch["count"].to_numpy() / COUNT_UNIT)
            yield sum_by_key(np.flatnonzero(by_root), by_root[by_root > 0])


def write_part(job: Job, task: Task) -> Part:
    """Write the shard's part file, unless an earlier run left it whole."""
    path = part_path(task)
    with suppress(FileNotFoundError, DamagedFileError):
        if (part := task.load(PARTS, Part)).checksum == _checksum(path):
            return part
    shard = job.loader.shard(task)
    shares = _shares(job.loader, shard, job.loader.forests(task))
    if job.line:
        with atomic(path, durable=False) as file:
            rules, roots = _write_lines(file, job, shares), NO_COUNTS
    else:
        rules, roots = 0, add_counts(_write_records(path, job, shares))
    unlinked = np.setdiff1d(np.flatnonzero(shard.usable()), np.concatenate([each.units.pair for each in shares]))
    too_many = np.concatenate([each.units.pair[each.found.too_many] for each in shares])
    checksum = 0 if task.workspace.is_temporary else _checksum(path)
    part = Part(checksum, rules, roots, shard.first + unlinked, shard.first + too_many)
    return task.workspace.steps.save(task.name(PARTS), part)
