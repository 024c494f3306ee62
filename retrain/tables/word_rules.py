"""A rule for each input word under every tag, so that no known word goes untranslated for the tag that it has.

The strength of a translation e is p(e | word) p(word | e) in the lexical tables. These rules join the extracted ones
with the count 0, so they change no other rule's scores, and have only the probability that back-off gives them.
"""

import logging
from collections.abc import Iterator, Sequence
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
from retrain.restructuring.model import Restructurer
from retrain.tables.grouping.batches import to_batch
from retrain.tables.parts import Job, record_writer
from retrain.tables.serialisation.records import serialise
from retrain.tables.tags import corpus_tags, string_tags

logger = logging.getLogger(__name__)
_MOST_TAGS = 64
"""Enough for parts of speech. Thousands of supertags or morphological tags would swamp the table."""
_TRANSLATIONS, _LEAST_STRENGTH = 5, 0.02
"""The most translations of a word, and how strong each must be beside its best."""
_RULES_PER_FILE = 100_000


class WordLabels(NamedTuple):
    """The labels under which every word gets rules."""

    tags: Sequence[int] = ()
    """A word seldom has a tag that is new for it, so its best translation is enough."""
    annotated: Sequence[int] = ()
    """A word often stands in a new context, so under these it gets several, for the language model to choose from."""


def word_labels(session: Session, restructurer: Restructurer | None) -> WordLabels:
    tags, annotated = corpus_tags(session), []
    if restructurer:
        tags, annotated = list(dict.fromkeys(map(restructurer.tag_of, tags))), restructurer.annotated_labels()
    if len(tags) > _MOST_TAGS:
        logger.info(
            "the trees have %s tags, and only the %d with the most words get a rule for every word; %s",
            f"{len(tags):,}",
            _MOST_TAGS,
            "give coarser tags" + ("" if restructurer else ", or --restructure learned"),
        )
    return WordLabels(*map(session.vocabulary.encode, (tags[:_MOST_TAGS], annotated)))


class _Work(NamedTuple):
    job: Job
    target: Array
    source: Array
    """A translation of the leaf at the same index."""
    labels: Array
    output_tags: Array | None
    """By symbol, if the output has trees too."""
    prefix: Path


def _ranked_translations(tables: LexicalTables, symbols: Sequence[str]) -> tuple[Array, Array, Array]:
    """Return leaves, their translations, and the rank of each among those of its leaf, from 0."""
    keys = tables.of_words.keys
    is_link = (first_of(keys) != BLANK) & (second_of(keys) != BLANK)
    source, target = (part(keys[is_link]).astype(np.int32) for part in (first_of, second_of))
    # Single precision hides the order in which the shards' counts were added, and the text settles a tie.
    strength = (tables.of_words.counts * tables.of_leaves.counts)[is_link].astype(np.float32)
    strongest = np.zeros(len(symbols), np.float32)
    np.maximum.at(strongest, target, strength)
    close = np.flatnonzero(strength >= _LEAST_STRENGTH * strongest[target])
    text_rank = np.argsort(sorted(range(len(symbols)), key=symbols.__getitem__))
    order = close[np.lexsort((text_rank[source[close]], -strength[close], target[close]))]
    target, source = target[order], source[order]
    return target, source, np.arange(len(order)) - np.searchsorted(target, target)


def _tagged(tags: Array, words: Array) -> Ragged:
    tokens = np.column_stack([to_token(tags, OPEN), to_token(words, WORD), np.full(len(tags), CLOSE, np.int32)])
    return Ragged(3 * np.arange(len(tags) + 1), tokens.ravel())


def _one_word_pairs(tags: Array, target: Array, source: Array, output_tags: Array | None) -> tuple[Occurrences, Units]:
    """Return pairs such as `(NN dog)` and `Hund`, each of which is one rule."""
    size = len(tags)
    start, each, zeros = np.arange(size + 1), np.arange(size), np.zeros(size, np.int32)
    over_words = Ragged(0 * start, zeros[:0]) if output_tags is None else _tagged(output_tags[source], source)
    sides = Ragged(start, source), Ragged(start, target), _tagged(tags, target), over_words
    units = Units(*sides, Matrices(start, zeros, np.ones(size)), each, zeros, np.ones(size), each)
    whole_pair = np.array([[0, 1, 0, 1, 0, NO_NODE if output_tags is None else 0]], np.int32)
    used = np.zeros(4, np.int64)
    used[RULES] = size
    return Occurrences(whole_pair, Ragged(start, zeros), np.zeros(size), each, used, used, np.zeros(size, bool)), units


def _write_file(work: _Work, number: int) -> Path:
    job = work.job
    end = min((number + 1) * _RULES_PER_FILE, len(work.target) * len(work.labels))
    leaf, label = np.divmod(np.arange(number * _RULES_PER_FILE, end), len(work.labels))
    found, units = _one_word_pairs(work.labels[label], work.target[leaf], work.source[leaf], work.output_tags)
    words = translations(job.tables, units.source, units.target, units.matrices)
    with record_writer(path := work.prefix.with_suffix(f".{number}.part"), job) as write:
        for run, records in serialise(found, units, words, job.serialiser, job.test):
            batch = to_batch(records, found.counts[run], units.parser[run], job.schema)
            for name in ("count", "parsers"):
                zeros = np.zeros_like(batch[name].to_numpy())
                batch = batch.set_column(job.schema.get_field_index(name), job.schema.field(name), pa.array(zeros))
            write(batch)
    return path


def write_word_rules(session: Session, job: Job, labels: WordLabels) -> Iterator[Path]:
    """Yield the files of the records."""
    if not labels.tags:
        return
    target, source, rank = _ranked_translations(job.tables, session.vocabulary.symbols)
    output_tags = string_tags(session) if session.inputs.string_trees else None
    for own, most in ((labels.tags, 1), (labels.annotated, _TRANSLATIONS)):
        prefix = session.workspace.scratch.folder / f"word-rules-{most}"
        work = _Work(job, target[rank < most], source[rank < most], np.array(own, np.int32), output_tags, prefix)
        if files := -(-len(work.target) * len(own) // _RULES_PER_FILE):
            yield from session.runner.map("adding rules for words", _write_file, work, files)
