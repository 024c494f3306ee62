"""The files beside a decoder's table, and the record from which `retrain prepare` learns how it was made."""

import json
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from retrain.base.errors import DamagedFileError, RetrainError
from retrain.base.files.output import PathLike, write_lines
from retrain.base.files.records import from_json, stored, to_json
from retrain.corpus.parsers import check_parser
from retrain.corpus.settings import BINARIZATIONS
from retrain.tables.settings import DECODERS

RECORD, VERSION = "decoder.json", 3
_NEW_IN_VERSION: dict[int, dict[str, object]] = {
    2: {"restructures": False, "entities": {}, "target_words": [], "tokenize": False, "parse": "", "source": ""},
    3: {"tags": []},
}
"""The fields that each version added, with the values that earlier files stand for."""


@stored(
    "decoder kind source_tree target_tree root binarize strip_tags leaves unescape "
    "restructures entities target_words tokenize parse source tags"
)
class Treatment(NamedTuple):
    """What the table's text and trees went through."""

    decoder: str
    kind: str
    source_tree: bool
    target_tree: bool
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
    target_words: list[str]
    """Common words of the table's target side, in its spelling, which a language model should know."""
    tokenize: bool
    parse: str
    """The parser of the tree side, or "" if the user brought the trees."""
    source: str
    """The side that the decoder translates from."""
    tags: list[str]
    """The corpus's tags, if words got rules under them. The first stands in for any other."""


class Files(NamedTuple):
    """As a configuration names them."""

    table: str
    lm: str
    glue: str
    unknown_labels: str
    reordering: str


def write_treatment(folder: Path, treatment: Treatment) -> None:
    write_lines(folder / RECORD, [json.dumps({"version": VERSION, **to_json(treatment)}, indent=1)])


def read_treatment(folder: PathLike) -> Treatment:
    path = Path(folder, RECORD)
    if not path.is_file():
        raise RetrainError(f"{folder}: has no {RECORD}; name a folder that `run` or `extract` wrote with --decoder")
    with suppress(ValueError, LookupError, TypeError, AttributeError):
        values = json.loads(path.read_bytes())
        if values["version"] > VERSION:
            raise RetrainError(f"{path}: a newer retrain wrote this file; upgrade")
        for version, fields in _NEW_IN_VERSION.items():
            values = fields | values if values["version"] < version else values
        treatment = from_json(Treatment, values)
        check_parser(treatment.parse or None)
        if treatment.decoder in DECODERS and treatment.binarize in BINARIZATIONS:
            return treatment
    raise DamagedFileError(f"{path}: the file is damaged; extract the table again")
