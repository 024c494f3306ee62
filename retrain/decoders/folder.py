"""The files beside a decoder's table, and the record from which `retrain prepare` learns how it was made."""

import json
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from retrain.base.errors import DamagedFileError, RetrainError
from retrain.base.files.output import PathLike, write_lines
from retrain.base.files.records import from_json, stored, to_json
from retrain.corpus.parsers import check_parser
from retrain.corpus.purpose import CUTS, WHOLE
from retrain.corpus.settings import BINARIZATIONS
from retrain.tables.formats.styles import FORMATS

RECORD, VERSION = "decoder.json", 4
AUXILIARY = {"glue": "glue.txt", "unknown_labels": "unknown-labels.txt", "reordering": "reordering.gz"}
_NEW_IN_VERSION: dict[int, dict[str, object]] = {
    2: {"restructures": False, "entities": {}, "target_words": [], "tokenize": False, "parse": "", "source": ""},
    3: {"tags": []},
    4: {"cuts": [WHOLE, WHOLE], "may_unescape": False, "keeps_features": True},
}
"""The fields that each version added, with the values that earlier files stand for."""


@stored(
    "decoder kind source_tree target_tree root binarize strip_tags leaves unescape "
    "restructures entities target_words tokenize parse source tags cuts may_unescape keeps_features"
)
class Treatment(NamedTuple):
    """What the table's text and trees went through."""

    decoder: str
    """The format of the table."""
    kind: str
    input_tree: bool
    """Whether the decoder reads trees."""
    output_tree: bool
    root: str
    """The label of the wrapper around each tree, or "" for none."""
    binarize: str
    strip_tags: bool
    leaves: str
    unescape: bool
    restructures: bool
    """Whether input trees go through the folder's re-structuring model."""
    entities: dict[str, str]
    """By character: the entity that the corpus had for it, under --unescape."""
    output_words: list[str]
    """Common words of the table's output side, in its spelling, which a language model should know."""
    tokenize: bool
    parse: str
    """The parser of the tree side, or "" if the user brought the trees."""
    input_side: str
    """The side that the decoder translates from."""
    tags: list[str]
    """The corpus's tags, if words got rules under them. The first stands in for any other."""
    cuts: list[str]
    """How the strings and the side of the trees were cut, if not by `tokenize`."""
    may_unescape: bool
    """Whether Moses' escapes are undone in input that seems to have them."""
    keeps_features: bool
    """As in `Reading`."""


class Files(NamedTuple):
    """As a configuration names them."""

    table: str
    lm: str
    glue: str
    unknown_labels: str
    reordering: str


def beside(table: PathLike, name: str, is_configured: bool) -> Path:
    """Return the path of a table's record or model. Tables without a configuration may share a folder."""
    return Path(table).with_name(name if is_configured else f"{Path(table).name}.{name}")


def find_record(place: PathLike) -> Path:
    """Return the record of a folder's table, or of the table that is named."""
    place = Path(place)
    if place.is_dir():
        found = [place / RECORD] if (place / RECORD).is_file() else sorted(place.glob(f"*.{RECORD}"))
    else:
        found = [path for path in (beside(place, RECORD, False),) if path.is_file()] if place.name else []
    if len(found) > 1:
        raise RetrainError(f"{place}: has several tables; name one, such as {str(found[0]).removesuffix(f'.{RECORD}')}")
    if not found:
        raise RetrainError(f"{place}: has no {RECORD}; name a folder that `run` or `extract` wrote with --decoder")
    return found[0]


def write_treatment(path: Path, treatment: Treatment) -> None:
    write_lines(path, [json.dumps({"version": VERSION, **to_json(treatment)}, indent=1)])


def read_treatment(path: Path) -> Treatment:
    with suppress(ValueError, LookupError, TypeError, AttributeError):
        values = json.loads(path.read_bytes())
        if values["version"] > VERSION:
            raise RetrainError(f"{path}: a newer retrain wrote this file; upgrade")
        for version, fields in _NEW_IN_VERSION.items():
            values = fields | values if values["version"] < version else values
        treatment = from_json(Treatment, values)
        check_parser(treatment.parse or None)
        is_cut = len(treatment.cuts) == 2 and set(treatment.cuts) <= set(CUTS)
        if treatment.decoder in FORMATS and treatment.binarize in BINARIZATIONS and is_cut:
            return treatment
    raise DamagedFileError(f"{path}: the file is damaged; extract the table again")
