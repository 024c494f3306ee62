"""The encoders that have short names. Nothing slow is imported here."""

import os
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

from retrain.base.errors import RetrainError

Encoders: TypeAlias = str | os.PathLike[str] | Sequence[str | os.PathLike[str]] | None


class KnownEncoder(NamedTuple):
    name: str
    """On the Hugging Face Hub."""
    layer: int
    """The one whose vectors align best for their cost, counted from 1."""
    shape: tuple[int, int, int]
    """The vocabulary, the width and the layers, by which a copy or a fine-tuned descendant is recognised."""


KNOWN = {
    "minilm": KnownEncoder("sentence-transformers/paraphrase-multilingual-MiniLM-L12-v2", 6, (250_037, 384, 12)),
    "mbert": KnownEncoder("google-bert/bert-base-multilingual-cased", 8, (119_547, 768, 12)),
    "xlm-r": KnownEncoder("FacebookAI/xlm-roberta-base", 8, (250_002, 768, 12)),
}
MOST_ENCODERS = 2


def best_layer(shape: tuple[int, int, int]) -> int:
    """Return the layer of a known encoder, and for any other the one at two thirds of its depth."""
    return next((known.layer for known in KNOWN.values() if known.shape == shape), max(round(shape[2] * 2 / 3), 1))


def encoder_names(given: Encoders) -> tuple[str, ...]:
    listed = () if given is None else given if isinstance(given, list | tuple) else [given]
    names = tuple(os.fspath(each) for each in listed if isinstance(each, str | os.PathLike))
    if not (len(listed) == len(names) <= MOST_ENCODERS and all(names)):
        raise RetrainError(f"--encoder takes the name or the folder of a model, at most {MOST_ENCODERS} times")
    return names
