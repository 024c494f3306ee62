"""Reading parses of any format as forests, and packing each sentence's into one."""

import logging
from collections.abc import Iterator, Sequence
from itertools import chain, starmap

import numpy as np

from retrain.corpus.encoder import Encoder, warn_of
from retrain.corpus.opening import Opened, require_trees
from retrain.corpus.sentences import Reading, Sentence
from retrain.corpus.validation.parallel import records_in_step
from retrain.corpus.validation.tokenisations import difference
from retrain.data.hypergraph import Hypergraph, of_tree, pack_forests, weigh
from retrain.data.tokens import kind_of, symbol_of
from retrain.data.vocabulary import Vocabulary

logger = logging.getLogger(__name__)

_BATCH = 20
"""So few are read at a time, since a forest can be large."""


def _under_top(forest: Hypergraph, top: str) -> Hypergraph:
    if forest.has_wrapper():
        return forest._replace(labels=[*forest.labels[:-1], top])
    nodes = forest.nodes()
    scores = np.log(np.maximum(forest.p, 1e-300)).tolist()
    edges = list(zip(forest.heads.tolist(), map(tuple, forest.tail_lists()), scores, strict=True))
    root = len(nodes), (len(nodes) - 1,), 0.0
    return weigh(forest.words, [*nodes, nodes[-1]._replace(label=top)], [*edges, root], len(nodes))


def _forests(sentence: Sentence, name: str, encoder: Encoder, top: str) -> Iterator[tuple[Hypergraph, float]]:
    """Yield a sentence's sound parses, with weights that sum to 1. A faulty one gets a warning."""
    scanned, _, faults = encoder.trees([sentence])
    warn_of(faults, name, [sentence] * len(sentence.texts))
    sound = [tree for tree in range(scanned.trees.rows) if tree not in faults]
    total = sum(sentence.weights[tree] for tree in sound)
    symbols = encoder.vocabulary.symbols
    for tree in sound:
        tokens = [(kind_of(token), symbols[symbol_of(token)]) for token in scanned.trees.at(tree).tolist()]
        yield _under_top(sentence.forest or of_tree(tokens), top), sentence.weights[tree] / total


def packed_parses(files: Sequence[Opened], reading: Reading, top: str = "ROOT") -> Iterator[Hypergraph | None]:
    """The parsers weigh the same, and every root gets the label `top`.

    A parse whose words differ from the first's is left out, with a warning.
    """
    for opened in files:
        require_trees(opened)
    encoder = Encoder(Vocabulary(), reading)
    for sentences in chain.from_iterable(starmap(zip, records_in_step(files, _BATCH))):
        kept: list[tuple[Hypergraph, float]] = []
        for opened, sentence in zip(files, sentences, strict=True):
            for forest, weight in _forests(sentence, opened.name, encoder, top):
                if kept and (found := difference(list(forest.words), list(kept[0][0].words))):
                    logger.warning(
                        "%s, line %d: %s in the first parse; it is left out", opened.name, sentence.line, found
                    )
                else:
                    kept.append((forest, weight))
        yield pack_forests(kept) if kept else None
