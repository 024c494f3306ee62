"""How a model or a worker refers to an encoder, and opens that very one."""

import os
from collections.abc import Iterable, Sequence
from functools import lru_cache
from pathlib import Path
from threading import Lock
from typing import NamedTuple

from retrain.base.errors import RetrainError
from retrain.base.files.records import stored
from retrain.pretrained.files import download, find_folder, full_name, own_files, stamp_of
from retrain.pretrained.libraries import load_libraries
from retrain.pretrained.settings import MOST_ENCODERS, Encoders, encoder_names
from retrain.pretrained.vectors import PretrainedEncoder

_OPENING = Lock()


@stored()
class EncoderReference(NamedTuple):
    name: str
    """Its name on the Hub, or the absolute path of its folder."""
    revision: str
    """Its commit on the Hub, if it came from there."""
    checksum: str
    """That of `PretrainedEncoder`."""
    layer: int


@lru_cache(MOST_ENCODERS)
def _opened(folder: Path, name: str, _stamp: object) -> PretrainedEncoder:
    """Opening takes seconds, and a job needs its encoders in several steps."""
    return PretrainedEncoder(folder, name)


def _open(name: str, revision: str, checksum: str, may_download: bool) -> PretrainedEncoder | None:
    """Another revision that is at hand will do if it has this checksum."""
    with _OPENING:
        load_libraries()
        folder = find_folder(name, revision)
        if not folder and revision and (other := find_folder(name)):
            folder = other if _opened(other, name, stamp_of(other)).has_checksum(checksum) else None
        if not folder and may_download and not os.path.isabs(name):
            folder = download(name, revision)
        return _opened(folder, name, stamp_of(folder)) if folder else None


def refer_to(given: str, among: Sequence[EncoderReference] = ()) -> EncoderReference:
    """Open the encoder that the user has named, after a download if need be.

    If it is one `among` those of a model, it is taken at that revision, and keeps that checksum.
    """
    name = full_name(given)
    revision, checksum = next(((each.revision, each.checksum) for each in among if each.name == name), ("", ""))
    encoder = _open(name, revision, checksum, may_download=True)
    assert encoder is not None
    checksum = next((each.checksum for each in among if encoder.has_checksum(each.checksum)), encoder.checksum)
    return EncoderReference(
        name, "" if os.path.isabs(name) else encoder.folder.name, checksum, encoder.architecture.layer
    )


def open_encoders(given: Encoders) -> list[EncoderReference]:
    """Open each one that the user has named. A job does so first, so that no fault waits for a corpus to be read."""
    return list({each.checksum: each for each in map(refer_to, encoder_names(given))}.values())


def files_of(references: Iterable[EncoderReference]) -> list[Path]:
    """Return the files of these encoders, which no output may replace."""
    folders = (find_folder(each.name, each.revision) for each in references)
    return [path for folder in folders if folder for path in own_files(folder)]


def open_encoder(reference: EncoderReference, may_download: bool) -> PretrainedEncoder:
    """Return the encoder, unless it is missing or has other weights by now."""
    name, revision, checksum, layer = reference
    if not (encoder := _open(name, revision, checksum, may_download)):
        remedy = "a folder that has it" if os.path.isabs(name) else f"{name} to download it, or a folder that has it"
        raise RetrainError(f"{name}: the model's encoder is not on this machine; give --encoder with {remedy}")
    if not encoder.has_checksum(checksum) or encoder.architecture.layer != layer:
        cause = "these are other weights than those that the model was trained with"
        raise RetrainError(f"{name}: {cause}; give --encoder with those, or train the model again")
    return encoder
