"""How extracted rules are scored and written."""

from dataclasses import dataclass

from retrain.base.checks import check_choice, check_count, check_number
from retrain.base.files.output import PathLike
from retrain.tables.formats.styles import FORMATS

DECODERS = ("travatar", "moses")
ROLES = ("input", "lm", "text", "config")
"""What `retrain prepare` can write."""


@dataclass(frozen=True, kw_only=True)
class Table:
    """How extracted rules are scored, pruned and written."""

    format: str | None = None
    """The format: "moses", "travatar", "cdec", "joshua", "tiburon", "parquet" or "stsg". By default moses, or
    parquet for a name that ends so.
    """
    unscored: bool = False
    """Whether to write one line for each occurrence, without scores."""
    tree_fragments: bool = False
    """Whether to add each rule's tree to a Moses table."""
    min_count: float = 0.0
    """Drop the rules with a lower count."""
    top: int | None = None
    """Keep only so many of the most frequent rules of each source side."""
    test_set: PathLike | None = None
    """Keep only the rules that fit the source sentences in this file."""
    memory: int = 800
    """Megabytes for sorting. What does not fit goes to disk."""
    glue: PathLike | None = None
    """Where to write the glue grammar."""
    unknown_labels: PathLike | None = None
    """Where to write Moses' labels for unknown words."""
    lexicon: PathLike | None = None
    """The prefix of Moses' lexical tables, .f2e and .e2f."""
    reordering: PathLike | None = None
    """Where to write Moses' lexicalised reordering table."""
    smoothing: float | None = None
    """Add this to the count of each side, which lowers the probabilities of rare rules."""
    decoder: str | None = None
    """For "travatar" or "moses", use its format and best settings, and write its configuration beside the table."""
    lm: PathLike | None = None
    """The language model that the configuration names. It may be made later."""
    count_per_word: float | None = None
    """The least count of a rule, for each word of its source side."""
    back_off: bool | None = None
    """Whether tree rules with the same words and variables share their counts, whatever their labels and brackets. By
    default they do in a decoder's table, but on re-structured trees only if it translates from dependencies.
    """

    def __post_init__(self) -> None:
        check_choice("format", self.format, FORMATS)
        check_number("min_count", self.min_count)
        check_choice("decoder", self.decoder, DECODERS)
        check_number("count_per_word", self.count_per_word)
        check_number("smoothing", self.smoothing)
        check_count("top", self.top)
        check_count("memory", self.memory, least=100)

    def companions(self) -> list[PathLike | None]:
        return [
            self.glue,
            self.unknown_labels,
            self.reordering,
            *(f"{self.lexicon}.{way}" for way in ("f2e", "e2f") if self.lexicon),
        ]
