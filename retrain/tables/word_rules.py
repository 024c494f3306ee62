"""A rule for each source word under every tag, so that no known word goes untranslated for the tag that it has.

A word gets the translation e with the highest p(e | word) p(word | e) in the lexical tables. These rules join the
extracted ones with the count 0, so they change no other rule's scores, and have only what back-off gives them.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from retrain.base.arrays.packed_keys import first_of, second_of
from retrain.base.arrays.ragged import Array, Ragged
from retrain.data.matrix import Matrices
from retrain.data.tokens import CLOSE, OPEN, WORD, to_token
from retrain.data.vocabulary import BLANK
from retrain.engine.session import Session
from retrain.extract.lexicon import LexicalTables, translations
from retrain.extract.occurrences import NO_NODE, RULES, Occurrences, Units
from retrain.tables.grouping.batches import to_batch
from retrain.tables.parts import Job, record_writer
from retrain.tables.serialisation.keys import serialise

_RULES_PER_FILE = 100_000


class _Work(NamedTuple):
    job: Job
    leaves: Array
    words: Array
    """The translation of each leaf."""
    tags: Array
    folder: Path


def _best_translations(tables: LexicalTables, symbols: Sequence[str]) -> tuple[Array, Array]:
    """Return each leaf that has a link, and its translation."""
    keys = tables.of_words.keys
    is_link = (first_of(keys) != BLANK) & (second_of(keys) != BLANK)
    words, leaves = first_of(keys[is_link]), second_of(keys[is_link])
    # Single precision hides the order in which the shards' counts were added, and the text settles a tie.
    strength = (tables.of_words.counts * tables.of_leaves.counts)[is_link].astype(np.float32)
    strongest = np.zeros(len(symbols), np.float32)
    np.maximum.at(strongest, leaves, strength)
    is_best = strength == strongest[leaves]
    candidates = zip(leaves[is_best].tolist(), words[is_best].tolist(), strict=True)
    best = dict(sorted(candidates, key=lambda pair: symbols[pair[1]]))
    return np.array(list(best), np.int32), np.array(list(best.values()), np.int32)


def _one_word_pairs(tags: Array, leaves: Array, words: Array) -> tuple[Occurrences, Units]:
    """Return pairs such as `(NN dog)` and `Hund`, each of which is one rule."""
    size = len(tags)
    start, each, zeros = np.arange(size + 1), np.arange(size), np.zeros(size, np.int32)
    trees = np.column_stack([to_token(tags, OPEN), to_token(leaves, WORD), zeros + CLOSE]).ravel()
    sides = Ragged(start, words), Ragged(start, leaves), Ragged(3 * start, trees), Ragged(0 * start, zeros[:0])
    units = Units(*sides, Matrices(start, zeros, np.ones(size)), each, zeros, np.ones(size), each)
    whole_pair = np.array([[0, 1, 0, 1, 0, NO_NODE]], np.int32)
    used = np.zeros(4, np.int64)
    used[RULES] = size
    return Occurrences(whole_pair, Ragged(start, zeros), np.zeros(size), each, used, used, np.zeros(size, bool)), units


def _write_file(work: _Work, number: int) -> Path:
    job = work.job
    end = min((number + 1) * _RULES_PER_FILE, len(work.leaves) * len(work.tags))
    leaf, tag = np.divmod(np.arange(number * _RULES_PER_FILE, end), len(work.tags))
    found, units = _one_word_pairs(work.tags[tag], work.leaves[leaf], work.words[leaf])
    words = translations(job.tables, units.words, units.leaves, units.matrices)
    with record_writer(path := work.folder / f"word-rules-{number}.part", job) as write:
        for run, records in serialise(found, units, words, job.serialiser, job.test):
            batch = to_batch(records, found.counts[run], units.parser[run], job.schema)
            for name in ("count", "parsers"):
                zeros = np.zeros_like(batch[name].to_numpy())
                batch = batch.set_column(job.schema.get_field_index(name), job.schema.field(name), pa.array(zeros))
            write(batch)
    return path


def write_word_rules(session: Session, job: Job, tags: Sequence[int]) -> list[Path]:
    """Return the files of the records."""
    leaves, words = _best_translations(job.tables, session.vocabulary.symbols)
    work = _Work(job, leaves, words, np.array(tags, np.int32), session.workspace.scratch.folder)
    files = -(-len(leaves) * len(tags) // _RULES_PER_FILE)
    return list(session.runner.map("adding rules for words", _write_file, work, files))
