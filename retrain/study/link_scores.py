"""Scoring link files against a gold file."""

import logging
from collections.abc import Sequence
from dataclasses import asdict
from itertools import islice
from typing import Any

import numpy as np

from retrain.base.arrays.ragged import Array, owners
from retrain.base.errors import RetrainError, error_at
from retrain.base.files.lines import Input, name_of
from retrain.corpus.formats.brackets import BracketScanner
from retrain.corpus.gold import Gold, has_gold, read_gold
from retrain.corpus.inputs import LinkFile
from retrain.corpus.link_files import LinkReader, sound_records, to_alignments
from retrain.corpus.opening import Opened, announce, recognise, require_trees
from retrain.corpus.sentences import Reading
from retrain.corpus.validation.ids import NO_ID
from retrain.corpus.validation.numbering import misfit_of
from retrain.corpus.validation.tokenisations import TokenisationCheck, reach_of
from retrain.data.cells import TARGET, target_of
from retrain.data.matrix import Matrices
from retrain.data.shard import one_each
from retrain.data.vocabulary import Vocabulary
from retrain.study import evaluate
from retrain.study.evaluate import Span

logger = logging.getLogger(__name__)


def read_spans(trees: Opened, gold: Matrices, gold_name: str, reading: Reading) -> tuple[list[set[Span]], Array]:
    """The constituents and the number of leaves of the first trees. A failed parse has neither."""
    require_trees(trees)
    sentences = gold.rows
    records = list(islice(trees.records(), sentences))
    if len(records) < sentences:
        raise RetrainError(f"{trees.name} is short: it has {len(records)} trees but the gold has {sentences} lines")
    scanned = BracketScanner(Vocabulary(), reading).scan([record.texts[0] for record in records])
    if failed := np.count_nonzero(scanned.fault):
        logger.warning("%s: node F1 leaves out %d sentences without a sound tree", trees.name, failed)
    tokenisation = TokenisationCheck(trees.name, reading.leaves)
    lengths = scanned.leaves().lengths()
    tokenisation.add(records, lengths, {gold_name: reach_of(one_each(gold), TARGET)})
    if refusal := tokenisation.refusal():
        raise refusal
    tokenisation.tell()
    return [evaluate.constituents(scanned.trees.at(n)) for n in range(sentences)], lengths


def _check_range(name: str, links: Matrices, leaves: Array) -> None:
    sentence = owners(links.start)
    outside = sentence[(target_of(links.cells) >= leaves[sentence]) & (leaves[sentence] > 0)]
    if len(outside):
        cause = f"a link is past the tree's {leaves[outside[0]]} leaves"
        raise error_at(name, outside[0] + 1, f"{cause}; is the file swapped or 1-based? See --help for the options")


def _check_numbering(gold_file: LinkReader, file: LinkReader, gold: Matrices, guess: Matrices) -> None:
    if not (misfit := misfit_of((gold_file, file), (gold, guess))):
        return
    causes, options = ["swapped"] * misfit.is_swapped, ["--link-order or --gold-order leaf-string"] * misfit.is_swapped
    if misfit.from_one is not None:
        causes.append(("the gold is taken as 1-based", "it is taken as 1-based")[misfit.from_one])
        options.append(("--gold-one-based", "--one-based")[misfit.from_one])
    as_it_is = f"--read-as {(gold_file if misfit.from_one == 0 else file).name}=links"
    cause = f"agrees better with the gold when {' and '.join(causes)}"
    raise RetrainError(f"{file.name} {cause}; give {' and '.join(options)}, or {as_it_is} to score it as it stands")


def _read_system(file: LinkReader, gold: Gold) -> tuple[Matrices, Matrices]:
    """Return the gold by the lines of a system's file, and the system's links for as many lines."""
    is_numbered = file.opened.format.name == "numbered-links"
    records = list(islice(sound_records(file, file.name), None if is_numbered else gold.links.rows))
    ids = [NO_ID if record.id is None else record.id for record in records] if is_numbered else []
    links = gold.by_pair(ids, file.name)
    if len(records) < links.rows:
        raise RetrainError(f"{file.name} is short: it has {len(records)} lines but the gold has {links.rows}")
    return links, to_alignments(records[: links.rows]).matrices


def evaluate_files(
    gold: LinkFile, files: Sequence[LinkReader], trees: Input | None, reading: Reading, samples: int, seed: int
) -> dict[str, Any]:
    """Score each file on the pairs that have gold, and test each later one against the first."""
    gold_file = gold.open("gold", files[0].opened.known_length())
    read = read_gold(gold_file)
    parses = recognise(trees, "trees", "trees", reading, files[0].opened.known_length()) if trees else None
    announce(filter(None, [gold_file, *files, parses]))
    systems = [_read_system(file, read) for file in files]
    links = systems[0][0]
    if parses and any(other.rows != links.rows for other, _ in systems):
        raise RetrainError(
            f"{parses.name}: the files of links have other ids, so one file of trees cannot fit them all"
        )
    spans, leaves = read_spans(parses, links, read.name, reading) if parses else (None, None)
    if blank := links.rows - np.count_nonzero(has_gold(links)):
        logger.info("%s", f"{blank:,} of the first {links.rows:,} pairs have no gold, and are not scored")
    counts = []
    for file, (own_gold, guess) in zip(files, systems, strict=True):
        if leaves is not None:
            _check_range(read.name, own_gold, leaves)
            _check_range(file.name, guess, leaves)
        _check_numbering(gold_file, file, own_gold, guess)
        counts.append(evaluate.sentence_counts(own_gold, guess, spans)[has_gold(own_gold)])
    names = [file.name for file in files]
    measures = evaluate.MEASURES if trees else evaluate.MEASURES[:-1]
    scores = [asdict(evaluate.scores_of(each, bool(trees))) for each in counts]
    tests = [evaluate.paired_bootstrap(counts[0], each, samples, seed) for each in counts[1:]]
    return {
        "gold": name_of(gold.source),
        "sentences": len(counts[0]),
        "systems": [
            {"file": name} | {key: each[key] for key in measures} for name, each in zip(names, scores, strict=True)
        ],
        "paired_bootstrap": [
            {"file": name, "against": names[0], "samples": samples, "seed": seed} | {key: test[key] for key in measures}
            for name, test in zip(names[1:], tests, strict=True)
        ],
    }
