"""Checking a corpus, and scoring links against gold links."""

from collections.abc import Sequence

from retrain.api.convert import LinkLists, Trees, link_file, source_of, tree_line
from retrain.base.checks import check_count
from retrain.base.errors import RetrainError
from retrain.corpus.inputs import Corpus, LinkFile
from retrain.corpus.problems import Summary
from retrain.corpus.reader import CorpusReader
from retrain.corpus.vocabulary import Vocabulary
from retrain.study.evaluate import Scores, evaluation_lines
from retrain.study.scoring import evaluate_files
from retrain.study.views import Comparison


def check(corpus: Corpus, *, plain: bool = False) -> Summary:
    """Read a corpus as any job would, and gather its problems. With `plain`, its trees may be plain text."""
    reader = CorpusReader(corpus, Vocabulary(), need_trees=not plain)
    try:
        for _ in reader.shards():
            pass
    except RetrainError as error:
        return Summary(reader.pairs, reader.problems, error)
    return Summary(reader.pairs, reader.problems, reader.refusal())


def compare_links(
    systems: Sequence[LinkFile | LinkLists],
    gold: LinkFile | LinkLists,
    trees: "Trees | None" = None,
    *,
    samples: int = 1000,
    seed: int = 0,
) -> Comparison:
    """`retrain evaluate`: score each system, and test each later one against the first."""
    check_count("samples", samples, most=10**6)
    if not systems:
        raise RetrainError("give at least one system's links")
    readers = [link_file("links", links).open("links") for links in systems]
    parses = None if trees is None else source_of("trees", trees, tree_line)
    return Comparison(evaluate_files(link_file("gold", gold), readers, parses, samples, seed), evaluation_lines)


def evaluate(links: LinkFile | LinkLists, gold: LinkFile | LinkLists, trees: "Trees | None" = None) -> Scores:
    """Score the first pairs, which the gold covers. A gold line marks a possible link as i?j."""
    (scores,) = compare_links([links], gold, trees).figures["systems"]
    return Scores(scores["precision"], scores["recall"], scores["f1"], scores["aer"], scores.get("node_f1"))
