"""A page on which a person corrects the links of the pairs most worth checking."""

import base64
import hashlib
import heapq
from collections.abc import Callable, Iterator
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np
from jinja2 import Environment, StrictUndefined

from retrain.base.arrays.ragged import Array, owners
from retrain.base.display import visible
from retrain.base.files.output import PathLike, write_lines
from retrain.data.matrix import Matrices
from retrain.data.shard import Shard
from retrain.data.vocabulary import spelled
from retrain.engine.session import Session, Task
from retrain.models.supervised.training import FEWEST_LINES

_ID_BYTES = 6
_SHORTEST, _LONGEST = 5, 30
"""Shorter pairs give the classifier few examples, and longer ones do not fit a screen. They are taken only if
others are lacking.
"""


def _doubts(shard: Shard, posteriors: Matrices) -> Array:
    """By pair: the expected number of wrong cells for each word, which is what checking it can correct."""
    wrong = np.bincount(owners(posteriors.start), np.minimum(posteriors.p, 1 - posteriors.p), shard.pairs)
    linked = np.bincount(owners(posteriors.start), posteriors.p >= 0.5, shard.pairs)
    lengths = np.array([shard.source.lengths(), shard.target.lengths()])
    # A pair with hardly any link is more likely no translation than a hard one.
    fits = (lengths.min(0) >= _SHORTEST) & (lengths.max(0) <= _LONGEST) & (2 * linked >= lengths.min(0))
    return wrong / np.maximum(lengths.sum(0), 1) + 1000 * fits


def _candidates(
    session: Session, load: Callable[[Task], Matrices], count: int
) -> Iterator[tuple[float, dict[str, Any]]]:
    seen: set[int] = set()
    for task in session.tasks():
        shard = task.shard()
        posteriors = load(task)
        doubts = _doubts(shard, posteriors)
        keys = shard.fingerprints().tolist()
        taken = len(seen)
        for pair in np.argsort(-doubts, kind="stable").tolist():
            if shard.usable()[pair] and keys[pair] not in seen and len(seen) < taken + count:
                seen.add(keys[pair])
                source, target = (
                    [*map(visible, session.vocabulary.decode(side.at(pair)))] for side in (shard.source, shard.target)
                )
                cells = {f"{i}-{j}": round(p, 2) for (i, j), p in posteriors.at(pair).items() if p >= 0.05}
                yield doubts[pair], {"line": shard.first + pair + 1, "string": source, "leaves": target, "p": cells}


def _ids(session: Session) -> Iterator[str]:
    """A browser keeps the work on a pair under its words, so it outlasts any change elsewhere in the corpus."""
    for shard in map(Task.shard, session.tasks()):
        sides = (map(" ".join, spelled(side, session.vocabulary.symbols)) for side in (shard.source, shard.target))
        digests = (hashlib.sha256("\t".join(pair).encode()).digest()[:_ID_BYTES] for pair in zip(*sides, strict=True))
        yield base64.b64encode(b"".join(digests)).decode()


def first_key(session: Session) -> str:
    """Before any training: return the key under which a page of version 1 kept its work on this corpus."""
    digest = hashlib.sha256(b"".join(task.shard().fingerprints().tobytes() for task in session.tasks()))
    return f"retrain-{digest.hexdigest()[:16]}"


def write_page(session: Session, load: Callable[[Task], Matrices], count: int, path: PathLike, key: str) -> None:
    """`key` is the session's `first_key`."""
    pairs = [pair for _, pair in heapq.nlargest(count, _candidates(session, load, count), key=lambda each: each[0])]
    template = files(__package__).joinpath("correct.html").read_text("utf-8")
    given = Path(session.source_file)
    page = (
        Environment(autoescape=True, undefined=StrictUndefined)
        .from_string(template)
        .render(
            pairs=pairs,
            name=visible("/".join(given.absolute().parts[-2:]) if given.is_file() else given.name),
            fewest=FEWEST_LINES,
            ids="".join(_ids(session)),
            id_length=_ID_BYTES * 4 // 3,
            first_key=key,
        )
    )
    write_lines(path, [page])
