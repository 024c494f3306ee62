"""Reading parses of any format as forests, and packing each sentence's into one."""

import logging
from collections.abc import Iterator, Sequence
from itertools import chain, starmap

from retrain.core.grammar import columns_of
from retrain.core.parse_forest import ParseForest, of_tree, pack_forests
from retrain.corpus.opening import Opened, require_trees
from retrain.corpus.scanning import SentenceScanner, warn_of
from retrain.corpus.sentences import Reading, Sentence
from retrain.corpus.validation.parallel import records_in_step
from retrain.corpus.validation.tokenisations import difference
from retrain.data.tokens import kind_of, symbol_of
from retrain.data.vocabulary import Vocabulary

logger = logging.getLogger(__name__)

_BATCH = 20
"""So few are read at a time, since a forest can be large."""


def _under_top(forest: ParseForest, top: str) -> ParseForest:
    if forest.has_wrapper():
        return forest.relabelled({len(forest.nodes) - 1: top})
    root = len(forest.nodes)
    edges = zip(forest.heads.tolist(), forest.tail_lists(), forest.scores.tolist(), strict=True)
    nodes = [*forest.nodes, forest.nodes[-1]._replace(label=top)]
    return ParseForest(forest.words, nodes, *columns_of([*edges, (root, [root - 1], 0.0)]))


def _forests(sentence: Sentence, name: str, scanner: SentenceScanner, top: str) -> Iterator[tuple[ParseForest, float]]:
    """Yield a sentence's sound parses, with weights that sum to 1. A faulty one gets a warning."""
    scanned, _, faults = scanner.trees([sentence])
    warn_of(faults, name, [sentence] * len(sentence.texts))
    sound = [tree for tree in range(scanned.trees.rows) if tree not in faults]
    total = sum(sentence.weights[tree] for tree in sound)
    symbols = scanner.vocabulary.symbols
    for tree in sound:
        tokens = [(kind_of(token), symbols[symbol_of(token)]) for token in scanned.trees.at(tree).tolist()]
        yield _under_top(sentence.forest or of_tree(tokens), top), sentence.weights[tree] / total


def packed_parses(files: Sequence[Opened], reading: Reading, top: str = "ROOT") -> Iterator[ParseForest | None]:
    """The parsers weigh the same, and every root gets the label `top`.

    A parse whose words differ from the first's is left out, with a warning.
    """
    for opened in files:
        require_trees(opened)
    scanner = SentenceScanner(Vocabulary(), reading)
    for sentences in chain.from_iterable(starmap(zip, records_in_step(files, _BATCH))):
        kept: list[tuple[ParseForest, float]] = []
        for opened, sentence in zip(files, sentences, strict=True):
            for forest, weight in _forests(sentence, opened.name, scanner, top):
                if kept and (found := difference(list(forest.words), list(kept[0][0].words))):
                    logger.warning(
                        "%s, line %d: %s in the first parse; it is left out", opened.name, sentence.line, found
                    )
                else:
                    kept.append((forest, weight))
        yield pack_forests(kept) if kept else None
