"""Reading the work folders of earlier releases as those of today. No other module knows how they differ.

A step that is now computed in another way needs nothing here: its recipe has changed, so it is done again.
"""

from typing import Any

from retrain.corpus.formats.interface import TREES
from retrain.corpus.formats.tree_text import with_traces_marked, without_score
from retrain.corpus.purpose import INSIDE, TOKENISED
from retrain.corpus.reader import CorpusReader

_READ_ANEW = ("numbered", "treebank", "conll", "tmx")
_OF_TABLE = ("format", "tree_fragments", "suffix", "is_realigned", "root", "test_set")


def upgraded(manifest: dict[str, Any]) -> dict[str, Any]:
    """Return the fields of a `Manifest`."""
    job, recipes = dict(manifest["job"]), dict(manifest.get("recipes", {}))
    if "model" in job:
        job.setdefault("parameters", {})
    if isinstance(job.get("table"), list):
        job["table"] = {name: each for name, each in zip(_OF_TABLE, job["table"], strict=True) if name != "root"}
    return {
        "job": job,
        "recipes": recipes,
        # Before version 3, the steps had the symbols in the order in which they were read.
        "sorts_symbols": manifest.get("sorts_symbols", "sorted symbols" in recipes),
        # Release 0.3.0 changed the readers, and began to name itself, within version 2.
        "version": manifest["version"] if "retrain" in manifest else 1,
    }


def first_version_reading_so(reader: CorpusReader) -> int:
    """Return the first version under which these files surely gave the same shards as now."""
    if reader.purpose.takes_documents and not reader.has_trees:
        return 3
    for file, sample, *_ in (*reader.read_files[:1], *reader.opened):
        has_trees = file.format.holds == TREES
        is_mended = has_trees and any(with_traces_marked(without_score(line)) != line for line in sample.lines)
        is_changed = file.reading.unescape or file.reading.strip_tags or file.cut in (INSIDE, TOKENISED)
        if is_mended or is_changed or file.role == "written" or file.format.name in _READ_ANEW:
            return 3
    return 2 if reader.is_in_memory or any(each.format.name == "egret" for each in reader.opened) else 1
