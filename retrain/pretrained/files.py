"""Finding an encoder's files: in a folder, in the cache of the Hugging Face Hub, or on the Hub."""

import hashlib
import logging
import os
import re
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


def own_files(folder: Path) -> list[Path]:
    """Return the files that decide the vectors. Older BERT models have a list of pieces in place of a tokeniser."""
    if (folder / TOKENIZER).is_file() or not (folder / WORD_PIECES).is_file():
        return [folder / name for name in (CONFIG, TOKENIZER, WEIGHTS)]
    settings = [TOKENIZER_CONFIG] * (folder / TOKENIZER_CONFIG).is_file()
    return [folder / name for name in (CONFIG, *settings, WORD_PIECES, WEIGHTS)]


def _missing(folder: Path) -> list[str]:
    return [file.name for file in own_files(folder) if not file.is_file()]


def _lacks(name: str, file: str) -> RetrainError:
    reason = " (a .bin file is a pickle, and is never loaded)" * (file == WEIGHTS)
    return RetrainError(f"{name}: it has no {file}{reason}; save it with a current transformers, and give that folder")


def checksum_of_files(folder: Path) -> str:
    """Return the checksum under which a model of version 4 knows its encoder."""
    digest = hashlib.sha256()
    for path in own_files(folder):
        with open(path, "rb") as file:
            digest.update(hashlib.file_digest(file, "sha256").digest())
    return digest.hexdigest()


def stamp_of(folder: Path) -> tuple[tuple[int, int], ...]:
    """Return what tells, without reading them, that the files have not changed."""
    return tuple((each.st_size, each.st_mtime_ns) for each in map(os.stat, own_files(folder)))


def find_folder(name: str, revision: str = "") -> Path | None:
    """Return the folder that has all the files of an encoder with this `full_name`. The network is not used."""
    if os.path.isabs(name):
        if not Path(name, CONFIG).is_file():
            return None
        read_architecture(Path(name, CONFIG), name)
        for file in _missing(Path(name)):
            raise _lacks(name, file)
        return Path(name)
    config = library("huggingface_hub").try_to_load_from_cache(name, CONFIG, revision=revision or None)
    return Path(config).parent if isinstance(config, str) and not _missing(Path(config).parent) else None


def _failure(error: BaseException) -> str:
    """Return the cause and the remedy. The Hub's client wraps the error that it met in one of its own."""
    hub, error = library("huggingface_hub"), error.__cause__ or error
    if hub.constants.HF_HUB_OFFLINE:
        return "since HF_HUB_OFFLINE is set; unset it"
    if status := getattr(getattr(error, "response", None), "status_code", None):
        return f"since the Hub answers with the status {status}; try again later"
    return f"({getattr(error, 'strerror', None) or type(error).__name__}); check the network"


def _fetch(name: str, file: str, commit: str | None) -> Path | None:
    """Return None if the model has no such file. The Hub's client tries again after a passing error."""
    hub = library("huggingface_hub")
    try:
        return Path(hub.hf_hub_download(name, file, revision=commit))
    except hub.errors.RemoteEntryNotFoundError:
        return None
    except hub.errors.GatedRepoError:
        cause = "this model is gated; accept its terms on the Hugging Face Hub, and log in with `hf auth login`"
    except (hub.errors.RepositoryNotFoundError, hub.errors.RevisionNotFoundError, hub.errors.HFValidationError):
        cause = "this is no folder, and the Hugging Face Hub has no such model that is open to you"
        cause += f"; check the name, or give one of {', '.join(KNOWN)}"
    # Each release of the Hub's client has the errors of another HTTP library.
    except Exception as error:
        cause = f"it is not on this machine, and cannot be downloaded {_failure(error)}, or give a folder that has it"
    raise RetrainError(f"{name}: {cause}")


def download(name: str, revision: str = "") -> Path:
    """Fetch an encoder into the Hub's cache, and return its folder. Its family is checked before the large files."""
    if not (config := _fetch(name, CONFIG, revision or None)):
        raise _lacks(name, CONFIG)
    read_architecture(config, name)
    folder = config.parent
    logger.info("downloading %s, which is then kept in %s", name, folder.parents[2])
    if not _fetch(name, TOKENIZER, folder.name):
        _fetch(name, TOKENIZER_CONFIG, folder.name)
        if not _fetch(name, WORD_PIECES, folder.name):
            raise _lacks(name, TOKENIZER)
    if not _fetch(name, WEIGHTS, folder.name):
        raise _lacks(name, WEIGHTS)
    return folder


def tokenizer_file(given: str) -> Path:
    """Return the tokeniser of any model on the Hub, which is downloaded once."""
    hub, name = library("huggingface_hub", "--output-tokens"), KNOWN[given].name if given in KNOWN else given
    if _HUB_NAME.fullmatch(name) and isinstance(cached := hub.try_to_load_from_cache(name, TOKENIZER), str):
        return Path(cached)
    if not (path := _fetch(name, TOKENIZER, None)):
        raise _lacks(name, TOKENIZER)
    return path
