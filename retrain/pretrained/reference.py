"""How a model or a worker refers to an encoder, and opens that very one."""

import os
from functools import lru_cache
from pathlib import Path
from threading import Lock
from typing import NamedTuple

from retrain.base.errors import RetrainError
from retrain.base.files.records import stored
from retrain.pretrained.files import download, find_folder, full_name, stamp_of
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
    """The SHA-256 of those of its configuration, its tokeniser and its weights."""
    layer: int


@lru_cache(MOST_ENCODERS)
def _opened(folder: Path, name: str, _stamp: object) -> PretrainedEncoder:
    """Opening takes seconds, and a job needs its encoders in several steps."""
    return PretrainedEncoder(folder, name)


def _open(name: str, revision: str, may_download: bool) -> tuple[PretrainedEncoder, Path] | None:
    with _OPENING:
        load_libraries()
        folder = find_folder(name, revision)
        if not folder and may_download and not os.path.isabs(name):
            folder = download(name, revision)
        return (_opened(folder, name, stamp_of(folder)), folder) if folder else None


def refer_to(given: str, revision: str = "") -> EncoderReference:
    """Open the encoder that the user has named, after a download if need be."""
    name = full_name(given)
    found = _open(name, revision, may_download=True)
    assert found is not None
    encoder, folder = found
    return EncoderReference(
        name, "" if os.path.isabs(name) else folder.name, encoder.checksum, encoder.architecture.layer
    )


def open_encoders(given: Encoders) -> list[EncoderReference]:
    """Open each one that the user has named. A job does so first, so that no fault waits for a corpus to be read."""
    return list({each.checksum: each for each in map(refer_to, encoder_names(given))}.values())


def open_encoder(reference: EncoderReference, may_download: bool) -> PretrainedEncoder:
    """Return the encoder, unless it is missing or has other weights by now."""
    name, revision, checksum, layer = reference
    found = _open(name, revision, may_download)
    if not found:
        remedy = "a folder that has it" if os.path.isabs(name) else f"{name} to download it, or a folder that has it"
        raise RetrainError(f"{name}: the model's encoder is not on this machine; give --encoder with {remedy}")
    if (found[0].checksum, found[0].architecture.layer) != (checksum, layer):
        cause = "these are other weights than those that the model was trained with"
        raise RetrainError(f"{name}: {cause}; give --encoder with those, or train the model again")
    return found[0]
