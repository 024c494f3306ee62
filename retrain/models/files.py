"""A model's file: arrays and a JSON header in one .npz archive."""

import hashlib
import json
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from retrain.base.arrays.ragged import Array
from retrain.base.errors import DamagedFileError, RetrainError
from retrain.base.files.archive import flatten, narrowed, read_archive, widened, write_archive
from retrain.base.files.output import PathLike
from retrain.base.files.records import to_json
from retrain.data.normal_form import Folding
from retrain.data.vocabulary import RESERVED, NumberedSymbols
from retrain.models.interface import AlignmentModel, Stored, require
from retrain.models.kinds import KINDS
from retrain.models.settings import restore_training
from retrain.models.supervised.applier import restore_classifier
from retrain.restructuring.model import RESTRUCTURING, Restructurer

FORMAT, VERSION = "retrain-model", 3
_LARGEST = 1e18
"""Kernels add counts up in single precision, where larger ones could overflow."""
_TYPES = {"keys": np.int64, "start": np.int64, "is_preordered": np.int64, "jumps": np.float32} | dict.fromkeys(
    ("values", "feature", "right"), np.int32
)


def _contents(model: AlignmentModel) -> tuple[dict[str, Any], dict[str, Array]]:
    records, constants = model.store()
    if model.classifier:
        records = {**records, "lessons": model.classifier.fitted}
        constants = {**constants, "taught": model.classifier.calibration}
    if model.restructurer:
        records = {**records, RESTRUCTURING: model.restructurer.spans}
    header: dict[str, Any] = {
        "format": FORMAT,
        "version": VERSION,
        "settings": model.settings.to_json(),
        "parts": list(records),
        "log_likelihoods": model.log_likelihoods,
        "symbols": model.symbols,
        "constants": {name: to_json(each) for name, each in constants.items()},
    }
    if model.restructurer:
        header[RESTRUCTURING] = model.restructurer.header()
    if isinstance(folding := model.folding(), Folding):
        header["spellings"] = dict(sorted(folding.exceptions.items()))
    if model.tokenizes:
        header["tokenizes"] = True
    return header, {key: array for name, record in records.items() for key, array in flatten(record, name)}


def save_model(model: AlignmentModel, path: PathLike) -> None:
    header, arrays = _contents(model)
    types, arrays = narrowed(arrays)
    write_archive(path, header | {"types": types}, arrays, compress=True)


def model_digest(model: AlignmentModel) -> str:
    """What ties a work folder to a model. It is that of version 1, so that older folders resume."""
    header, arrays = _contents(model)
    del header["constants"]
    counts = arrays["grammar.usage.expected" if "grammar" in header["parts"] else "bootstrap.surface.links.counts"]
    counts = np.append(counts, model.classifier.fitted.trees.value) if model.classifier else counts
    return hashlib.sha256(json.dumps(header | {"version": 1}).encode() + counts.tobytes()).hexdigest()


def full_digest(model: AlignmentModel) -> str:
    """Unlike `model_digest`, this changes with every constant and every count."""
    header, arrays = _contents(model)
    digest = hashlib.sha256(json.dumps(header).encode())
    for array in arrays.values():
        digest.update(array.data)
    return digest.hexdigest()


def load_model(path: PathLike) -> AlignmentModel:
    try:
        header, arrays = read_archive(path)
    except OSError as error:
        raise RetrainError(f"{path}: cannot be read ({error.strerror})") from None
    with suppress(LookupError, TypeError, ValueError, AttributeError, OverflowError):
        if header["format"] == FORMAT and header["version"] > VERSION:
            raise RetrainError(f"{path}: a newer retrain wrote this model (format {header['version']}); upgrade")
        with suppress(RetrainError):
            return _restore(header, arrays)
    raise DamagedFileError(f"{path}: the file is damaged, or is not a retrain model; train the model again")


def _restore(header: Any, arrays: dict[str, Array]) -> AlignmentModel:
    settings = restore_training(header["settings"])
    symbols = NumberedSymbols(header["symbols"])
    arrays = widened(header.get("types", {}), arrays)
    require(header["format"] == FORMAT and header["version"] in range(1, VERSION + 1) and _has_sound_arrays(arrays))
    require(tuple(symbols[: len(RESERVED)]) == RESERVED and symbols.are_distinct())
    require("".join(symbols).encode())
    trace = [float(value) for value in header["log_likelihoods"]]
    stored = Stored(settings, symbols, trace, header, arrays)
    spellings = header.get("spellings", {})
    require("".join(spellings.values()).encode() or not spellings)
    model = replace(
        KINDS[settings.model].load().restore(stored),
        normalises="spellings" in header,
        stored_folding=Folding(spellings),
        tokenizes=header.get("tokenizes") is True,
    )
    if stored.has(RESTRUCTURING):
        model = replace(model, restructurer=Restructurer.restore(header[RESTRUCTURING], arrays))
    return replace(model, classifier=restore_classifier(stored)) if stored.has("lessons") else model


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
