"""The units that --output-tokens names, and cutting a side's lines into them."""

import logging
import os
import re
from collections.abc import Sequence
from typing import NamedTuple

from retrain.base.errors import RetrainError
from retrain.corpus.tokens.subword_models import Segmentation, model_bytes, sentencepiece_cuts, tokenizer_cuts
from retrain.data.vocabulary import split_tokens

logger = logging.getLogger(__name__)

OWN, WORDS, OFFSETS, SENTENCEPIECE, FILE = "tokens", "words", "offsets", "spm", "file"
TOKENIZER, WITH_SPECIAL = "hf", "hf+special"
_MODELS = (SENTENCEPIECE, TOKENIZER, WITH_SPECIAL)
_WHITE_SPACE = re.compile(r"\s")


class OutputUnits(NamedTuple):
    kind: str
    path: str = ""
    content: bytes = b""
    """Of a model, once it is `loaded`."""

    def cut(self, lines: Sequence[str]) -> list[Segmentation]:
        """Cut raw lines, or for a FILE its own."""
        if self.kind == SENTENCEPIECE:
            return sentencepiece_cuts(self.content, self.path, lines)
        if self.kind in _MODELS:
            return tokenizer_cuts(self.content, self.path, lines, self.kind == WITH_SPECIAL)
        return list(map(Segmentation, map(split_tokens if self.kind == FILE else str.split, lines)))

    def loaded(self) -> "OutputUnits":
        """Check the file, and return the units with all that a worker needs of it."""
        if self.kind == FILE and not os.path.exists(self.path):
            raise RetrainError(f"{self.path}: no such file, which --output-tokens names")
        if self.kind not in _MODELS:
            return self
        loaded = self._replace(content=model_bytes(self.path, self.kind == SENTENCEPIECE))
        loaded.cut([""])
        return loaded

    def tell(self) -> None:
        """Say whether links count the special tokens of a tokeniser that adds any."""
        if self.kind in (TOKENIZER, WITH_SPECIAL) and (added := self._replace(kind=WITH_SPECIAL).cut([""])[0].units):
            verb, other = ("count", TOKENIZER) if self.kind == WITH_SPECIAL else ("do not count", WITH_SPECIAL)
            logger.info(
                "%s: the links %s %s; for the other way, write %s:%s",
                self.path,
                verb,
                " and ".join(added),
                other,
                self.path,
            )


def _units(name: str) -> OutputUnits:
    """A tokenizer.json, its folder, or a name on the Hub with its owner needs no prefix."""
    kind, _, path = name.partition(":")
    if kind in ((*_MODELS, FILE) if path else (OWN, WORDS, OFFSETS)):
        return OutputUnits(kind, path)
    if name.endswith(".json") or os.path.isdir(name) or ("/" in name and not path and not os.path.exists(name)):
        return OutputUnits(TOKENIZER, name)
    raise RetrainError(f"--output-tokens {name}: expected tokens, words, offsets, hf:TOKENIZER, spm:MODEL or file:PATH")


def output_units(given: str | Sequence[str] | None) -> tuple[OutputUnits, OutputUnits]:
    """Return the units of the source and of the target, from one name for both or from two."""
    units = list(map(_units, [given] if isinstance(given, str) else given or [OWN]))
    if len(units) > 2 or (len(units) == 1 and units[0].kind == FILE):
        raise RetrainError("give --output-tokens once for both sides, or twice: for the source, and for the target")
    if (units[0].kind == OFFSETS) != (units[-1].kind == OFFSETS):
        raise RetrainError("--output-tokens offsets is for both sides; give it once")
    return units[0], units[-1]


def has_white_space(unit: str) -> bool:
    return _WHITE_SPACE.search(unit) is not None


def in_one_piece(units: list[str]) -> list[str]:
    """Write the white space within units as U+2423, so that no reader takes one unit for two, or for none."""
    return [_WHITE_SPACE.sub("\u2423", unit) for unit in units] if has_white_space("".join(units)) else units
