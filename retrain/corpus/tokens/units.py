"""The units that --output-tokens names, and cutting a side's lines into them."""

import os
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

from retrain.base.errors import RetrainError
from retrain.data.vocabulary import split_tokens

OWN, WORDS, OFFSETS, SENTENCEPIECE, FILE = "tokens", "words", "offsets", "spm", "file"


class OutputUnits(NamedTuple):
    kind: str
    path: str = ""

    def cut(self, lines: Sequence[str]) -> list[list[str]]:
        """Cut raw lines, or for a FILE its own."""
        if self.kind == SENTENCEPIECE:
            return list(
                _sentencepiece(self.path, os.path.getmtime(self.path)).encode(list(lines), out_type=str, num_threads=1)
            )
        return list(map(split_tokens if self.kind == FILE else str.split, lines))

    def check(self) -> None:
        if self.path and not os.path.exists(self.path):
            raise RetrainError(f"{self.path}: no such file, which --output-tokens names")
        if self.kind == SENTENCEPIECE:
            self.cut([""])


@lru_cache(4)
def _sentencepiece(path: str, _changed: float) -> Any:
    import sentencepiece

    try:
        return sentencepiece.SentencePieceProcessor(model_file=path)
    except (OSError, RuntimeError, ValueError):
        raise RetrainError(f"{path}: this is not a SentencePiece model; give the .model or .spm file") from None


def output_units(given: str | Sequence[str] | None) -> tuple[OutputUnits, OutputUnits]:
    """Return the units of the source and of the target, from one name for both or from two."""
    names = [given] if isinstance(given, str) else list(given or [OWN])
    units = [OutputUnits(*name.split(":", 1)) for name in names]
    for name, (kind, path) in zip(names, units, strict=True):
        if kind not in ((SENTENCEPIECE, FILE) if path else (OWN, WORDS, OFFSETS)):
            raise RetrainError(f"--output-tokens {name}: expected tokens, words, offsets, spm:MODEL or file:PATH")
    if len(units) > 2 or (len(units) == 1 and units[0].kind == FILE):
        raise RetrainError("give --output-tokens once for both sides, or twice: for the source, and for the target")
    if (units[0].kind == OFFSETS) != (units[-1].kind == OFFSETS):
        raise RetrainError("--output-tokens offsets is for both sides; give it once")
    return units[0], units[-1]
