"""The files that an aligner writes."""

import os
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from itertools import islice

from retrain.base.checks import check_choice, check_count
from retrain.base.errors import RetrainError
from retrain.base.files.lines import read_lines
from retrain.base.files.output import PathLike
from retrain.corpus.purpose import NUMBERED, SHOWN, Purpose
from retrain.corpus.settings import is_target_first
from retrain.corpus.tokens.units import FILE, OFFSETS, OWN, OutputUnits, output_units
from retrain.links.settings import DIRECTIONS
from retrain.pretrained.files import TOKENIZER
from retrain.tables.lexical_tables import SUFFIXES


@dataclass(frozen=True)
class Outputs:
    """The files of `retrain align` and `retrain realign`. Where one is expected, the path of the links will do."""

    links: PathLike
    """Where to write the links."""
    _: KW_ONLY
    posteriors: PathLike | None = None
    """Where to write every link's posterior, as a matrix."""
    model: PathLike | None = None
    """Where to store the trained model."""
    scores: PathLike | None = None
    """Where to write one number for each pair, which is higher for a better translation."""
    lexicon: PathLike | None = None
    """The prefix of three files of word translation probabilities: .tsv, .s2t and .t2s."""
    lexicon_top: int | None = None
    """Keep only so many translations of each word in those."""
    order: str = "string-leaf"
    """Which side comes first in a link: "string-leaf" or "leaf-string"."""
    as_words: bool = False
    """Whether to write each link as its two words."""
    direction: str | None = None
    """Give every word of the "source" or of the "target" exactly one link, its likeliest, whatever the threshold."""
    tokens: str | Sequence[str] | None = None
    """What links, posteriors and the lexicon count, in place of the aligned "tokens": "words" between white space,
    character "offsets", the pieces of "spm:MODEL" or of "hf:TOKENIZER", or the tokens in "file:PATH". Give one for both
    sides, or two. A TOKENIZER is a tokenizer.json or a Hugging Face name, and "hf+special:" counts its special tokens.
    """
    with_text: bool = False
    """Whether each line of links starts with the source and the target as its links count them, between tabs."""

    def __post_init__(self) -> None:
        is_target_first(self.order)
        check_choice("direction", self.direction, DIRECTIONS)
        if output_units(self.tokens)[0].kind == OFFSETS and self.as_words:
            raise RetrainError("give either --output-tokens offsets or --as-words")
        check_count("lexicon_top", self.lexicon_top)
        if self.lexicon_top and not self.lexicon:
            raise RetrainError("--lexicon-top limits the tables of --lexicon; give both")


def outputs_of(given: Outputs | PathLike) -> Outputs:
    return given if isinstance(given, Outputs) else Outputs(given)


def paths_in(outputs: Outputs) -> list[PathLike | None]:
    tables = [f"{outputs.lexicon}{suffix}" for suffix in SUFFIXES if outputs.lexicon]
    return [outputs.links, outputs.posteriors, outputs.model, outputs.scores, *tables]


def unit_files(outputs: Outputs) -> list[str]:
    """Check the models and files that `outputs.tokens` names, and return their paths."""
    for units in dict.fromkeys(loaded_units(outputs)):
        units.tell()
    return [
        path
        for units in output_units(outputs.tokens)
        if units.path
        for path in (units.path, os.path.join(units.path, TOKENIZER))
    ]


def needs_text(outputs: Outputs) -> bool:
    """Return whether the outputs need the pairs as they were written."""
    return bool(outputs.tokens) or outputs.with_text


def counts_tokens(outputs: Outputs) -> list[bool]:
    """Return by side whether the units of the output are the corpus's own."""
    return [units.kind in (OWN, OFFSETS) for units in output_units(outputs.tokens)]


def purpose_of(outputs: Outputs) -> Purpose:
    """Tokens are shown where a reader of the output need not know how the lines were cut."""
    has_other_units = all(units.kind != OWN for units in output_units(outputs.tokens))
    is_shown = outputs.with_text or has_other_units or (outputs.as_words and not outputs.posteriors)
    return Purpose(SHOWN if is_shown else NUMBERED, has_scores=bool(outputs.scores), takes_documents=True)


class TokenisedFiles:
    """The user's own tokenisations that --output-tokens names, read in step with the corpus."""

    def __init__(self, outputs: Outputs, encoding: str) -> None:
        self._paths = {
            side: units.path for side, units in enumerate(output_units(outputs.tokens)) if units.kind == FILE
        }
        self._lines = {side: read_lines(path, encoding) for side, path in self._paths.items()}
        self._done = 0

    def take(self, pairs: int) -> list[list[str]]:
        """Return the next lines of each side. A side without a file has none."""
        taken = [list(islice(self._lines.get(side, ()), pairs)) for side in (0, 1)]
        for side, path in self._paths.items():
            if len(taken[side]) < pairs:
                count = self._done + len(taken[side])
                raise RetrainError(f"{path} is short: it has only {count:,} lines; give it one for each pair")
        self._done += pairs
        return taken

    def finish(self) -> None:
        for side, path in self._paths.items():
            if any(self._lines[side]):
                raise RetrainError(
                    f"{path} is long: the corpus has only {self._done:,} pairs; give it one line for each"
                )


def loaded_units(outputs: Outputs) -> list[OutputUnits]:
    """Return the units of both sides with their models, since a worker may not see those files."""
    units = output_units(outputs.tokens)
    loaded = {each: each.loaded() for each in dict.fromkeys(units)}
    return [loaded[each] for each in units]
