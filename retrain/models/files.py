"""A model's file: arrays and a JSON header in one .npz archive."""

import hashlib
import json
import logging
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from retrain.base import limits
from retrain.base.arrays.ragged import Array
from retrain.base.errors import DamagedFileError, RetrainError, excerpt
from retrain.base.files.archive import flatten, narrowed, read_archive, widened, write_archive
from retrain.base.files.output import PathLike
from retrain.base.files.records import to_json
from retrain.corpus.purpose import CUTS, WHOLE
from retrain.corpus.tokens.icu import icu_version
from retrain.data.normal_form import Folding
from retrain.data.vocabulary import RESERVED, NumberedSymbols
from retrain.engine.session import digest_of
from retrain.models.components.mix import UnknownComponentError, restore_mix
from retrain.models.interface import AlignmentModel
from retrain.models.kinds import KINDS
from retrain.models.older_files import upgraded
from retrain.models.sentence_alignment.aligner import SentenceModel
from retrain.models.settings import restore_training
from retrain.models.storage import Stored, require
from retrain.models.supervised.classifier import restore_classifier
from retrain.pretrained.places import last_name, with_path, without_path
from retrain.pretrained.settings import encoder_names
from retrain.restructuring.model import RESTRUCTURING, Restructurer

logger = logging.getLogger(__name__)

FORMAT, VERSION = "retrain-model", 5
_LARGEST = 1e18
"""Kernels add counts up in single precision, where larger ones could overflow."""
_TYPES = {"keys": np.int64, "start": np.int64, "is_preordered": np.int64, "jumps": np.float32} | dict.fromkeys(
    ("values", "feature", "right"), np.int32
)


def _contents(model: AlignmentModel) -> tuple[dict[str, Any], dict[str, Array]]:
    records, constants = model.store()
    records = {**records, RESTRUCTURING: model.restructurer.spans if model.restructurer else None}
    if model.classifier:
        records["classifier"] = model.classifier.fitted
        constants = {**constants, "classifier": to_json(model.classifier.calibration)}
    records = {name: record for name, record in records.items() if record}
    header: dict[str, Any] = {
        "format": FORMAT,
        "version": VERSION,
        "settings": model.settings.to_json(),
        "parts": list(records),
        "log_likelihoods": model.log_likelihoods,
        "symbols": model.symbols,
        "constants": constants,
        "first_digest": model.first_digest,
    }
    if model.restructurer:
        header[RESTRUCTURING] = model.restructurer.header()
    if isinstance(model.folding, Folding):
        header["spellings"] = dict(sorted(model.folding.exceptions.items()))
        header |= {"drops_accents": True} if model.folding.drops_accents else {}
    if model.tokenizes:
        header["tokenizes"] = True
    if model.cuts != (WHOLE, WHOLE):
        header["cuts"] = model.cuts
    if model.icu:
        header["icu"] = model.icu
    if model.max_length != limits.DEFAULT_LENGTH:
        header["max_length"] = model.max_length
    return header, {key: array for name, record in records.items() for key, array in flatten(record, name)}


def save_model(model: AlignmentModel, path: PathLike) -> None:
    model = replace(
        model, settings=replace(model.settings, encoder=list(map(last_name, encoder_names(model.settings.encoder))))
    )
    header, arrays = _contents(model.with_encoders(lambda own: own.with_references(without_path)))
    types, arrays = narrowed(arrays)
    write_archive(path, header | {"types": types}, arrays, compress=True)


def model_digest(model: AlignmentModel) -> str:
    """Return what ties a work folder to a model. It changes with every constant and every count."""
    if model.first_digest:
        return model.first_digest
    header, arrays = _contents(model)
    # Work folders know a model of version 4 by the digest that it had then.
    header["version"] = 4
    return hashlib.sha256(json.dumps([header, *map(digest_of, arrays.values())]).encode()).hexdigest()


def load_model(path: PathLike) -> AlignmentModel:
    try:
        header, arrays = read_archive(path)
    except OSError as error:
        raise RetrainError(f"{path}: cannot be read ({error.strerror})") from None
    except DamagedFileError:
        with open(path, "rb") as file:
            if b"->" not in (start := file.read(1 << 16)) or start.startswith(b"PK"):
                raise
        raise RetrainError(f"{path}: this is a grammar, and a saved model is needed; see `retrain grammar`") from None
    with suppress(LookupError, TypeError, ValueError, AttributeError, OverflowError):
        if header["format"] == FORMAT and header["version"] > VERSION:
            raise RetrainError(f"{path}: a newer retrain wrote this model (format {header['version']}); upgrade")
        try:
            placed = partial(with_path, beside=Path(path).parent)
            model = _restore(header, arrays).with_encoders(lambda own: own.with_references(placed))
            return _with_icu_checked(model, path)
        except UnknownComponentError as error:
            cause = f"this model mixes the component {excerpt(str(error))}, which this retrain does not have"
            raise RetrainError(f"{path}: {cause}; upgrade") from None
        except RetrainError:
            pass
    raise DamagedFileError(f"{path}: the file is damaged, or is not a retrain model; train the model again")


def _with_icu_checked(model: AlignmentModel, path: PathLike) -> AlignmentModel:
    if model.icu and model.icu != icu_version():
        cause = f"the model's text was tokenised by ICU {model.icu[:20]}, and this machine has {icu_version()}"
        remedy = "install the same release of icu4py, or train the model again"
        logger.warning("%s: %s, so some tokens and links may differ; %s", path, cause, remedy)
    return model


def _restore(header: Any, arrays: dict[str, Array]) -> AlignmentModel:
    settings = restore_training(header["settings"])
    symbols = NumberedSymbols(header["symbols"])
    arrays = widened(header.get("types", {}), arrays)
    require(header["format"] == FORMAT and header["version"] in range(1, VERSION + 1) and _has_sound_arrays(arrays))
    require(tuple(symbols[: len(RESERVED)]) == RESERVED and symbols.are_distinct())
    require("".join(symbols).encode())
    if header["version"] < 4:
        header, arrays = upgraded(header, arrays)
    stored = Stored(symbols, header, arrays)
    spellings = header.get("spellings", {})
    require("".join(spellings.values()).encode() or not spellings)
    require(len(cuts := tuple(header.get("cuts", (WHOLE, WHOLE)))) == 2 and set(cuts) <= set(CUTS))
    mix = restore_mix(stored)
    mixed = AlignmentModel(
        settings,
        symbols,
        mix,
        log_likelihoods=[float(value) for value in header["log_likelihoods"]],
        classifier=restore_classifier(stored, lambda files: mix.mixer(files).weights)
        if stored.has("classifier")
        else None,
        restructurer=Restructurer.restore(header[RESTRUCTURING], arrays) if stored.has(RESTRUCTURING) else None,
        # A model without spellings compares words in lower case alone.
        folding=Folding(spellings, header.get("drops_accents") is True) if "spellings" in header else str.lower,
        tokenizes=header.get("tokenizes") is True,
        cuts=cuts,
        max_length=min(max(int(header.get("max_length", limits.DEFAULT_LENGTH)), 1), limits.LONGEST_LENGTH),
        icu=str(header.get("icu", "")),
        sentences=SentenceModel.restore(stored) if stored.has("sentences") else None,
        first_digest=str(header["first_digest"]),
    )
    return KINDS[settings.model].load().restore(stored, mixed)


def _has_sound_arrays(arrays: dict[str, Array]) -> bool:
    for name, array in arrays.items():
        field = name.rpartition(".")[2]
        kind = _TYPES.get(field, np.float64)
        if array.dtype != kind or array.ndim != {"jumps": 4, "log_likelihood": 0, "is_preordered": 0}.get(field, 1):
            return False
        if field == "keys" and not (array[1:] > array[:-1]).all():
            return False
        if field == "counts" and not (array.shape == arrays[name[:-6] + "keys"].shape and (array >= 0).all()):
            return False
        if kind is np.float64 and not (array < _LARGEST).all():
            return False
    return True
