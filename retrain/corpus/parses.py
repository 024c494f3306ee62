"""Reading parses of any format as forests, and packing each sentence's into one."""

import logging
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from retrain.corpus.detection.formats import Opened
from retrain.corpus.encoder import Encoder, warn_of
from retrain.corpus.sentences import Reading
from retrain.corpus.sides import require_trees
from retrain.corpus.validation.ids import id_check
from retrain.corpus.validation.parallel import Column, parallel_rows
from retrain.corpus.validation.tokenisations import difference
from retrain.data.hypergraph import Hypergraph, of_tree, pack_forests, weigh
from retrain.data.tokens import kind_of, symbol_of
from retrain.data.vocabulary import Vocabulary

logger = logging.getLogger(__name__)


class Parse(NamedTuple):
    """What one parser made of one sentence."""

    line: int
    forests: list[tuple[Hypergraph, float]]
    """With weights that sum to 1. A failed parse has none."""
    blank: bool
    size: int
    id: int | None


def _under_top(forest: Hypergraph, top: str) -> Hypergraph:
    if forest.has_wrapper():
        return forest._replace(labels=[*forest.labels[:-1], top])
    nodes = forest.nodes()
    scores = np.log(np.maximum(forest.p, 1e-300)).tolist()
    edges = list(zip(forest.heads.tolist(), map(tuple, forest.tail_lists()), scores, strict=True))
    root = len(nodes), (len(nodes) - 1,), 0.0
    return weigh(forest.words, [*nodes, nodes[-1]._replace(label=top)], [*edges, root], len(nodes))


def read_parses(opened: Opened, reading: Reading, top: str) -> Iterator[Parse]:
    """A faulty parse gets a warning. Every root gets the label `top`."""
    require_trees(opened)
    encoder = Encoder(Vocabulary(), reading)
    for sentence in opened.sentences(reading):
        scanned, _, faults = encoder.trees([sentence])
        warn_of(faults, opened.name, [sentence] * len(sentence.texts))
        sound = [tree for tree in range(scanned.trees.rows) if tree not in faults]
        total = sum(sentence.weights[tree] for tree in sound)
        symbols = encoder.vocabulary.symbols
        trees = (
            [(kind_of(token), symbols[symbol_of(token)]) for token in scanned.trees.at(tree).tolist()] for tree in sound
        )
        forests = [_under_top(sentence.forest or of_tree(tokens), top) for tokens in trees]
        weights = (sentence.weights[tree] / total for tree in sound)
        yield Parse(sentence.line, list(zip(forests, weights, strict=True)), sentence.blank, sentence.size, sentence.id)


def packed_parses(files: Sequence[Opened], reading: Reading, top: str = "ROOT") -> Iterator[Hypergraph | None]:
    """The parsers weigh the same. One whose words differ from the first's is left out, with a warning."""
    for parses in parallel_rows(
        [Column(each.name, read_parses(each, reading, top)) for each in files], ids=id_check(files)
    ):
        kept: list[tuple[Hypergraph, float]] = []
        for opened, parse in zip(files, parses, strict=True):
            for forest, weight in parse.forests:
                if kept and (found := difference(list(forest.words), list(kept[0][0].words))):
                    logger.warning("%s, line %d: %s in the first parse; it is left out", opened.name, parse.line, found)
                else:
                    kept.append((forest, weight))
        yield pack_forests(kept) if kept else None
