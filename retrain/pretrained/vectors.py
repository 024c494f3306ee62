"""A word's vector is the mean of its pieces' vectors, at one layer of an encoder that has read the sentence."""

import hashlib
import json
from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path

import numpy as np

from retrain.base.arrays.ragged import Array
from retrain.base.errors import RetrainError
from retrain.pretrained.architecture import read_architecture
from retrain.pretrained.files import CONFIG, WEIGHTS, checksum_of_files
from retrain.pretrained.network import build_network, build_product
from retrain.pretrained.pieces import PieceCutter
from retrain.pretrained.usual_spelling import usual_spelling
from retrain.pretrained.weights import Tensors

_PIECES = "embeddings.word_embeddings.weight"


def windows(pieces: int, width: int) -> Iterator[tuple[int, int, int]]:
    """Yield where each window of so many pieces starts, and the first and the end of the pieces that it answers for.

    Every piece has a quarter of a window on both sides of it, as far as the sentence goes.
    """
    first = 0
    while first < pieces:
        start = max(min(first - width // 4, pieces - width), 0)
        end = pieces if start + width >= pieces else start + width - width // 4
        yield start, first, end
        first = end


class PretrainedEncoder:
    """Threads share one. A sentence's vectors depend on that sentence alone."""

    def __init__(self, folder: Path, name: str) -> None:
        self.architecture = architecture = read_architecture(folder / CONFIG, name)
        self.folder = folder
        try:
            self.cutter = PieceCutter(folder)
            tensors = Tensors(folder / WEIGHTS)
            self._embedding = tensors.rows(_PIECES)
            positions = tensors.whole("embeddings.position_embeddings.weight")[architecture.first_position :]
            self._positions = positions + tensors.whole("embeddings.token_type_embeddings.weight")[0]
            if self.cutter.size > tensors.shape(_PIECES)[0] or len(positions) < architecture.length:
                raise ValueError("they are of different models")
            self._network = build_network(architecture, tensors)
            if not np.isfinite(self.piece_vectors([self.cutter.first])).all():
                raise ValueError("the weights are not all numbers")
        except (RetrainError, MemoryError):
            raise
        # The three libraries raise plain Exceptions for a damaged file.
        except Exception as error:
            reason = f"it lacks {error}" if isinstance(error, KeyError) else str(error).partition("\n")[0][:200]
            raise RetrainError(f"{folder}: the encoder's files cannot be used ({reason}); get them again") from None
        self.product = build_product()
        used = json.dumps([architecture, self.cutter.description(), tensors.digests()])
        self.checksum = hashlib.sha256(used.encode()).hexdigest()
        """It covers only what decides the vectors, so a copy that was saved anew has the same."""

    @cached_property
    def _checksum_of_files(self) -> str:
        return checksum_of_files(self.folder)

    def has_checksum(self, checksum: str) -> bool:
        return checksum == self.checksum or checksum == self._checksum_of_files

    def piece_vectors(self, pieces: list[int]) -> Array:
        """Return the vectors of a sentence's pieces, of which there may be any number."""
        width = self.architecture.length - 2
        parts = [np.empty((0, self.architecture.width), np.float32)]
        for start, first, end in windows(len(pieces), width):
            read = [self.cutter.first, *pieces[start : start + width], self.cutter.last]
            embeddings = np.concatenate(list(map(self._embedding, read))) + self._positions[: len(read)]
            vectors = self._network(embeddings[None])[0]
            parts.append(vectors[1 + first - start : 1 + end - start])
        return np.concatenate(parts)

    def _cut(self, words: Sequence[str], respells: bool) -> list[tuple[list[int], bool]]:
        cut = self.cutter.cut
        return list(map(cut, usual_spelling(words, lambda word: len(cut(word)[0])) if respells else words))

    def word_embeddings(self, words: Sequence[str]) -> Array:
        """Return the mean of the embeddings of each word's pieces, or zeros. No layer is run, so this is quick."""
        vectors = np.zeros((len(words), self.architecture.width), np.float32)
        for vector, (pieces, is_known) in zip(vectors, self._cut(words, respells=True), strict=True):
            for piece in pieces * is_known:
                vector += self._embedding(piece)[0] / len(pieces)
        return vectors

    def word_vectors(self, words: Sequence[str], respells: bool = True) -> Array:
        """Return a row for each word, in half precision. That of a word without a known piece is all zeros."""
        cut = self._cut(words, respells)
        counts = np.array([len(pieces) for pieces, _ in cut], np.int64)
        vectors = np.zeros((len(words), self.architecture.width), np.float16)
        if counts.any():
            pieces = self.piece_vectors([piece for own, _ in cut for piece in own])
            sums = np.add.reduceat(pieces, (counts.cumsum() - counts)[counts > 0])
            vectors[counts > 0] = sums / counts[counts > 0, None].astype(np.float32)
        vectors[[not is_known for _, is_known in cut]] = 0
        return vectors
