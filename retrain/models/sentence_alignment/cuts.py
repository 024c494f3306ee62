"""Where one pair is cut: at those ends of its best beads that are sure enough."""

import math
from itertools import pairwise
from typing import NamedTuple

from retrain.models.sentence_alignment.boundaries import INSIDE, SENTENCE
from retrain.models.sentence_alignment.evidence import Knowledge, PairSide
from retrain.models.sentence_alignment.search import OTHER_RATIO, Search
from retrain.models.sentence_alignment.settings import CutConstants


class _Node(NamedTuple):
    i: int
    j: int
    belief: float


def _best_nodes(
    known: Knowledge, source: PairSide, target: PairSide, limit: int, constants: CutConstants
) -> list[_Node]:
    # What one side lacks distorts the ratio of the whole texts, and a sentence that is split that of their sentences.
    kinds, places = (
        [each.kind.tolist() for each in (source, target)],
        [each.position.tolist() for each in (source, target)],
    )
    whole, other = (
        target.characters[-1] / source.characters[-1],
        (kinds[0].count(SENTENCE) - 1) / (kinds[1].count(SENTENCE) - 1),
    )
    ratios = (
        [whole, whole * other]
        if math.log(OTHER_RATIO) < abs(math.log(other)) and INSIDE not in kinds[0] + kinds[1]
        else [whole]
    )
    return [_Node(0, 0, 1.0)] + [
        _Node(places[0][a], places[1][b], p / 2 if INSIDE in (kinds[0][a], kinds[1][b]) else p)
        for (a, b), p in Search(known, source, target, ratios, limit, constants).nodes()
    ]


def cuts_of(known: Knowledge, source: PairSide, target: PairSide, limit: int, constants: CutConstants) -> list[int]:
    """Return i and j for each cut in turn. No stretch with words on both sides has more of them than the `limit`.

    The nodes of the best path are given up, from the least likely on, unless one is `sure` or that would leave too long
    a stretch. A node inside a sentence is never sure.
    """
    nodes = _best_nodes(known, source, target, limit, constants)
    moves = [(second.i > first.i, second.j > first.j) for first, second in pairwise(nodes)]
    if not any(map(all, moves)):
        # Even sides that are no translations have one bead, so that every pair has a score.
        del nodes[moves.index(moves[0][::-1])]
    before, after = list(range(-1, len(nodes) - 1)), list(range(1, len(nodes) + 1))
    kept = set(range(1, len(nodes) - 1))
    for belief, node in sorted((nodes[node].belief, node) for node in kept):
        first, last = nodes[before[node]], nodes[after[node]]
        if belief < constants.sure and max(last.i - first.i, last.j - first.j) <= min(constants.longest_doubt, limit):
            after[before[node]], before[after[node]] = after[node], before[node]
            kept.remove(node)
    return [position for node in sorted(kept) for position in nodes[node][:2]]
