"""Scoring links against gold links."""

from collections.abc import Iterable

from nltk import Tree

from retrain.api.convert import Links, links_line, source_of, tree_line
from retrain.base.files import PathLike
from retrain.corpus.cells import Link
from retrain.corpus.linkfiles import LinkFile
from retrain.pipeline.evaluation import Gold, evaluate_files
from retrain.study.evaluate import Scores


def evaluate(
    links: PathLike | Iterable[Links],
    gold: PathLike | Iterable[str | Iterable[Link]],
    trees: PathLike | Iterable[Tree | str | None] | None = None,
) -> Scores:
    """Score the first pairs, which the gold covers. A gold line marks a possible link as i?j."""
    file = LinkFile(source_of("links", links, links_line), "links", "utf-8")
    parses = None if trees is None else source_of("trees", trees, tree_line)
    (scores,) = evaluate_files(Gold(source_of("gold", gold, links_line)), [file], parses, 1, 0)["systems"]
    return Scores(scores["precision"], scores["recall"], scores["f1"], scores["aer"], scores.get("node_f1"))
