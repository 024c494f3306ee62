"""Span alignment over a session's shards."""

import logging
from collections.abc import Iterator

import numpy as np

from retrain.base.arrays.sparse_counts import NO_COUNTS, Lookup, SparseCounts, add_counts, lookup
from retrain.base.files.output import PathLike, output, write_lines
from retrain.corpus import problems
from retrain.data.matrix import Matrices, format_matrices
from retrain.data.preprocessing import Preprocessing
from retrain.data.shard import Shard, one_each
from retrain.engine.session import Session, Task
from retrain.extract.lexicon import LexicalTables, translations
from retrain.extract.occurrences import NODE, RULES, new_occurrences, refill, units_of
from retrain.extract.phrases import phrase_filler
from retrain.extract.settings import Extraction
from retrain.links.spans import BeamSearch, Refined, SpanPairs, align_spans, count_phrases, gather_spans, unlinked_spans

logger = logging.getLogger(__name__)
_STEP = "span alignment"


def _own_spans(preprocessing: Preprocessing, longest: int, task: Task) -> tuple[Shard, Matrices, SpanPairs]:
    shard = preprocessing.fold(task.shard())
    links = shard.alignments.mean().links()
    units = units_of(shard._replace(alignments=one_each(links)), with_trees=False)
    words = translations(LexicalTables(NO_COUNTS, NO_COUNTS), units.source, units.target, units.matrices)
    fill = phrase_filler(units, words, Extraction(kind="phrases", max_phrase=longest).resolved())
    parts = [unlinked_spans(shard.source, shard.target, links)]
    for found in refill(new_occurrences(len(units.pair)), fill):
        rules = slice(found.used[RULES])
        parts.append((units.pair[found.unit[rules]], found.span_pairs[found.rules.values[rules], :NODE]))
    return shard, links, gather_spans(shard.pairs, *map(np.concatenate, zip(*parts, strict=True)))


def _count(shared: tuple[Preprocessing, int], task: Task) -> SparseCounts:
    shard, _, own = _own_spans(*shared, task)
    return count_phrases(shard.source, shard.target, own)


def _add_repeated(parts: Iterator[SparseCounts]) -> SparseCounts:
    """What occurs once is left out by the only pair that has it, so the table does without."""
    keys, counts = add_counts(parts)
    return SparseCounts(keys[counts > 1], counts[counts > 1])


def _decode(shared: tuple[Preprocessing, Lookup, BeamSearch], task: Task) -> Refined:
    preprocessing, table, search = shared
    shard, links, own = _own_spans(preprocessing, search.longest, task)
    return align_spans(shard.source, shard.target, links, own, table, search)


def _format_spans(refined: Refined) -> Iterator[str]:
    start, spans = refined.derivations
    for pair in range(len(start) - 1):
        yield " ".join("{}:{}-{}:{}".format(*span) for span in sorted(spans[start[pair] : start[pair + 1]].tolist()))


def refine(
    session: Session,
    search: BeamSearch,
    path: PathLike,
    target_first: bool,
    spans: PathLike | None,
    changes: PathLike | None,
) -> None:
    session.claim({"span alignment": list(search)})
    session.follow_folding()
    preprocessing = session.preprocessing()
    table = session.reduce("phrase table", _count, (preprocessing, search.longest), _add_repeated, SparseCounts)
    session.keep(_STEP, _decode, (preprocessing, lookup(table), search))

    def shards() -> Iterator[Refined]:
        return (task.load(_STEP, Refined) for task in session.tasks())

    decoded, deleted, added = map(np.concatenate, zip(*(refined[2:] for refined in shards()), strict=True))
    unread = {problem.pair - 1 for problem in session.problems if problem.set_aside}
    for pair in np.flatnonzero(~decoded).tolist():
        if pair not in unread:
            session.set_aside(pair, problems.NO_DERIVATION, "no other pair has its phrases, or it has too many")
    with output(path) as file:
        file.writelines(format_matrices(refined.links, False, target_first) for refined in shards())
    if spans:
        write_lines(spans, (line for refined in shards() for line in _format_spans(refined)))
    if changes:
        rows = zip(deleted.tolist(), added.tolist(), np.where(decoded, "decoded", "kept").tolist(), strict=True)
        write_lines(changes, ("{}\t{}\t{}".format(*row) for row in rows))
    logger.info("links per sentence: %.2f deleted, %.2f added", deleted.mean(), added.mean())
