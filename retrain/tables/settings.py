"""How extracted rules are scored and written."""

from dataclasses import dataclass

from retrain.base.checks import check_choice, check_count, check_number
from retrain.base.files.output import PathLike
from retrain.tables.formats.styles import FORMATS

DECODERS = ("travatar", "moses")
ROLES = ("input", "lm", "text")
"""Of what `retrain prepare` writes."""


@dataclass(frozen=True, kw_only=True)
class Table:
    format: str | None = None
    """By default moses, or parquet for a name that ends so."""
    unscored: bool = False
    tree_fragments: bool = False
    min_count: float = 0.0
    top: int | None = None
    test_set: PathLike | None = None
    memory: int = 800
    """Megabytes for sorting. What does not fit goes to disk."""
    glue: PathLike | None = None
    unknown_labels: PathLike | None = None
    lexicon: PathLike | None = None
    """A prefix, for .f2e and .e2f."""
    reordering: PathLike | None = None
    smoothing: float | None = None
    decoder: str | None = None
    """Sets the format and the defaults, and has its configuration written beside the table."""
    lm: PathLike | None = None
    count_per_word: float | None = None
    """The least count of a rule, for each word of its source side."""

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
