"""Finding an encoder's files: in a folder, in the cache of the Hugging Face Hub, or on the Hub."""

import hashlib
import logging
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from retrain.base.errors import RetrainError
from retrain.pretrained.architecture import read_architecture
from retrain.pretrained.libraries import library
from retrain.pretrained.settings import KNOWN

logger = logging.getLogger(__name__)

CONFIG, WEIGHTS = "config.json", "model.safetensors"
TOKENIZER, WORD_PIECES, TOKENIZER_CONFIG = "tokenizer.json", "vocab.txt", "tokenizer_config.json"
_HUB_NAME = re.compile(r"(\w[\w.-]*/)?\w[\w.-]*", re.ASCII)


def full_name(given: str) -> str:
    """Return a folder's absolute path, or else a name on the Hub."""
    if Path(given, CONFIG).is_file():
        return os.path.abspath(given)
    if given in KNOWN:
        return KNOWN[given].name
    if os.path.exists(given) or not _HUB_NAME.fullmatch(given):
        remedy = f"give one, a name on the Hugging Face Hub, or one of {', '.join(KNOWN)}"
        raise RetrainError(f"{given}: this is no folder with a {CONFIG}; {remedy}")
    return given


def _own_files(folder: Path) -> tuple[str, ...]:
    """Return the files that decide the vectors. Older BERT models have a list of pieces in place of a tokeniser."""
    has_list = (folder / WORD_PIECES).is_file() and not (folder / TOKENIZER).is_file()
    return (CONFIG, TOKENIZER_CONFIG, WORD_PIECES, WEIGHTS) if has_list else (CONFIG, TOKENIZER, WEIGHTS)


def _missing(folder: Path) -> list[str]:
    return [file for file in _own_files(folder) if not (folder / file).is_file()]


def _lacks(name: str, file: str) -> RetrainError:
    reason = " (a .bin file is a pickle, and is never loaded)" * (file == WEIGHTS)
    return RetrainError(f"{name}: it has no {file}{reason}; save it with a current transformers, and give that folder")


def checksum_of(folder: Path) -> str:
    digest = hashlib.sha256()
    for name in _own_files(folder):
        with open(folder / name, "rb") as file:
            digest.update(hashlib.file_digest(file, "sha256").digest())
    return digest.hexdigest()


def stamp_of(folder: Path) -> tuple[tuple[int, int], ...]:
    """Return what tells, without reading them, that the files have not changed."""
    return tuple((each.st_size, each.st_mtime_ns) for each in ((folder / name).stat() for name in _own_files(folder)))


def find_folder(name: str, revision: str = "") -> Path | None:
    """Return the folder that has all the files of an encoder with this `full_name`. The network is not used."""
    if os.path.isabs(name):
        if not Path(name, CONFIG).is_file():
            return None
        read_architecture(Path(name, CONFIG), name)
        for file in _missing(Path(name)):
            raise _lacks(name, file)
        return Path(name)
    for each in (revision or None, None):
        config = library("huggingface_hub").try_to_load_from_cache(name, CONFIG, revision=each)
        if isinstance(config, str) and not _missing(Path(config).parent):
            return Path(config).parent
    return None


@contextmanager
def _downloading(name: str, known: str = "") -> Iterator[None]:
    hub = library("huggingface_hub")
    try:
        yield
    except RetrainError:
        raise
    except (hub.utils.RepositoryNotFoundError, hub.utils.RevisionNotFoundError, hub.utils.HFValidationError):
        cause = "this is no folder, and the Hugging Face Hub has no such model that is open to you"
        raise RetrainError(f"{name}: {cause}; check the name{known and f', or give one of {known}'}") from None
    # Each release of the Hub's client has the errors of another HTTP library.
    except Exception as error:
        cause = f"it is not on this machine, and cannot be downloaded ({type(error).__name__})"
        reason = f": {error.strerror}" if isinstance(error, OSError) and error.strerror else ""
        raise RetrainError(f"{name}: {cause}{reason}; check the network, or give a folder that has it") from None


def _fetch(name: str, file: str, commit: str | None) -> Path | None:
    hub = library("huggingface_hub")
    # A download would try an absent network again and again, with a warning each time.
    try:
        hub.get_hf_file_metadata(hub.hf_hub_url(name, file, revision=commit))
    except hub.utils.EntryNotFoundError:
        return None
    return Path(hub.hf_hub_download(name, file, revision=commit))


def download(name: str, revision: str = "") -> Path:
    """Fetch an encoder into the Hub's cache, and return its folder. Its family is checked before the large files."""
    with _downloading(name, ", ".join(KNOWN)):
        if not (config := _fetch(name, CONFIG, revision or None)):
            raise _lacks(name, CONFIG)
        read_architecture(config, name)
        folder = config.parent
        logger.info("downloading %s, which is then kept in %s", name, folder.parents[2])
        if not (_fetch(name, TOKENIZER, folder.name) or _fetch(name, WORD_PIECES, folder.name)):
            raise _lacks(name, TOKENIZER)
        for file in _missing(folder):
            if not _fetch(name, file, folder.name):
                raise _lacks(name, file)
    return folder


def tokenizer_file(given: str) -> Path:
    """Return the tokeniser of any model on the Hub, which is downloaded once."""
    hub, name = library("huggingface_hub", "--output-tokens"), KNOWN[given].name if given in KNOWN else given
    with _downloading(name):
        if isinstance(cached := hub.try_to_load_from_cache(name, TOKENIZER), str):
            return Path(cached)
        if not (path := _fetch(name, TOKENIZER, None)):
            raise _lacks(name, TOKENIZER)
    return path
