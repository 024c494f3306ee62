"""Small jobs on the bundled corpus, which between them call every kernel.

`kernels.py` runs them in other processes, each in an empty folder, as `python -m retrain.api.warm_up GROUP COUNT`.
"""

import sys
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path

from retrain.api.alignment import align_corpus, realign_corpus
from retrain.api.checks import compare_links
from retrain.api.comparison import compare_tables
from retrain.api.extraction import write_table
from retrain.api.grammars import Grammar
from retrain.api.links import align_spans, symmetrize
from retrain.api.model import Model
from retrain.api.packed_parses import pack_parses
from retrain.corpus.inputs import Corpus, example_file
from retrain.engine.session import Resources
from retrain.extract.settings import Extraction
from retrain.models.settings import Training
from retrain.pipeline.outputs import Outputs
from retrain.tables.settings import Table

_TREES, _STRINGS, _LINKS, _GOLD = (example_file(f"{name}.txt") for name in ("trees", "strings", "links", "gold"))
_TEXT = Corpus(trees=[_TREES], strings=_STRINGS)
_LINKED = replace(_TEXT, links=[_LINKS])
_ONE_CORE = Resources(jobs=1)
"""With it, a job starts no helpers of its own."""


def _tree_rules() -> Iterator[object]:
    yield write_table(_LINKED, "table")
    yield write_table(_LINKED, "table", Extraction(binarize="left"), Table(unscored=True))


def _aligner() -> Iterator[object]:
    yield align_corpus(replace(_TEXT, train_gold=_GOLD), Outputs("links", scores="scores"))
    yield realign_corpus(_TEXT, Outputs("links", model="model"), resources=_ONE_CORE)
    Model.load("model").write_rules("rules")


def _documents() -> Iterator[object]:
    Path("text").write_text(" ".join(_STRINGS.read_text("utf-8").splitlines()[:30]), "utf-8")
    yield align_corpus(Corpus(trees=["text"], strings="text"), "links")


def _rules_from_matrices() -> Iterator[object]:
    yield write_table(replace(_TEXT, matrices=[_LINKS]), "table")


def _sampled_forests() -> Iterator[object]:
    yield realign_corpus(_LINKED, "links", Training(evidence=1), resources=_ONE_CORE)


def _charts() -> Iterator[object]:
    yield realign_corpus(_LINKED, Outputs("links", model="model"), Training(model="size"), resources=_ONE_CORE)
    yield Model.load("model").explain(_LINKED, 1)


def _parse_forests() -> Iterator[object]:
    Path("other").write_bytes(_TREES.read_bytes().replace(b"(NP", b"(N"))
    pack_parses([_TREES, "other"], "packed")
    yield write_table(replace(_LINKED, trees=["packed"]), "table")


def _restructuring() -> Iterator[object]:
    yield write_table(_LINKED, "table", Extraction(restructure="learned"))


def _phrases() -> Iterator[object]:
    yield write_table(_LINKED, "table", Extraction(kind="phrases"), Table(reordering="order"))
    yield write_table(_LINKED, "filtered", Extraction(kind="phrases"), Table(test_set=_STRINGS))
    yield compare_tables(["table"], test_set=_STRINGS)


def _span_alignment() -> Iterator[object]:
    yield align_spans(_LINKED, "links")
    symmetrize(_LINKS, _GOLD, "links")
    yield compare_links([_LINKS], _GOLD, _TREES)


def _grammars() -> Iterator[object]:
    grammar = Grammar.fromstring("q\nq -> A(q q) # 0.2\nq -> q # 0.2\nq -> a # 0.5")
    yield grammar.train(["a a"], iterations=1).parse("a a").prune(1).best(2, distinct=True)


JOBS: dict[str, Callable[[], Iterator[object]]] = {
    "tree rules": _tree_rules,
    "the aligner": _aligner,
    "tree rules from matrices": _rules_from_matrices,
    "derivation forests": _sampled_forests,
    "plain and size": _charts,
    "parse forests": _parse_forests,
    "re-structuring": _restructuring,
    "phrases": _phrases,
    "span alignment": _span_alignment,
    "grammars": _grammars,
    "documents": _documents,
}
"""By group of kernels. Each generator pauses after each job, and its first job needs the kernels of a usual run."""

if __name__ == "__main__":
    for _ in islice(JOBS[sys.argv[1]](), int(sys.argv[2])):
        pass
