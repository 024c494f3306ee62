"""Reading the tensors of a safetensors file by the names that a bare BERT gives them."""

import hashlib
import re
from collections.abc import Callable
from functools import lru_cache, partial
from pathlib import Path

import numpy as np

from retrain.base.arrays.ragged import Array
from retrain.pretrained.libraries import library

_REMEMBERED, _AT_ONCE = 20_000, 10_000
_OLD_NAMES = {"gamma": "weight", "beta": "bias"}


def _bare(name: str) -> str:
    """A model with a head puts a prefix before its encoder's names, and the first BERTs had TensorFlow's."""
    return re.sub(r"\w+$", lambda last: _OLD_NAMES.get(last[0], last[0]), re.sub(r"^(bert|roberta)\.", "", name))


class Tensors:
    """The file is mapped from disk, so only what is asked for takes memory."""

    def __init__(self, path: Path) -> None:
        self._open = partial(library("safetensors").safe_open, str(path), framework="numpy")
        self._file = self._open()
        self._names = {_bare(name): name for name in self._file.keys()}  # noqa: SIM118
        self._digests: dict[str, str] = {}

    def shape(self, name: str) -> tuple[int, ...]:
        return tuple(self._file.get_slice(self._names[name]).get_shape())

    def whole(self, name: str) -> Array:
        tensor = self._file.get_tensor(self._names[name]).astype(np.float32, copy=False)
        self._digests[name] = hashlib.sha256(tensor).hexdigest()
        return tensor

    def digests(self) -> list[tuple[str, str]]:
        """Return those of the tensors that were asked for."""
        return sorted(self._digests.items())

    def rows(self, name: str) -> Callable[[int], Array]:
        """Return what gives one row of a matrix that is too large to read whole."""
        table = self._file.get_slice(self._names[name])
        digest, rows = hashlib.sha256(), self.shape(name)[0]
        for first in range(0, rows, _AT_ONCE):
            # A handle of its own lets go of the pages that it has read.
            part = self._open().get_slice(self._names[name])[first : min(first + _AT_ONCE, rows)]
            digest.update(part.astype(np.float32, copy=False))
        self._digests[name] = digest.hexdigest()
        return lru_cache(_REMEMBERED)(lambda number: table[number : number + 1].astype(np.float32))
