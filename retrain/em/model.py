"""A trained model, and its file: arrays and a JSON header in one .npz archive."""

from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

import numpy as np

from retrain.align.bootstrap import Bootstrap, Preordered, is_sound
from retrain.base.archive import flatten, read_archive, unflatten, write_archive
from retrain.base.errors import DamagedFileError, RetrainError
from retrain.base.files import PathLike
from retrain.base.packing import first_of, second_of
from retrain.base.ragged import Array
from retrain.base.records import stored
from retrain.base.tally import Tally
from retrain.corpus.vocabulary import RESERVED
from retrain.em.decoding import Usage
from retrain.em.guided import Round, Statistics
from retrain.em.settings import Settings
from retrain.em.weights import Parameters
from retrain.grammar.rules import Rules, are_sound

FORMAT, VERSION = "retrain-model", 1


@stored("rules parameters bootstrap_counts usage")
class Grammar(NamedTuple):
    """The rules by ascending key. For `guided`: those that a bootstrap or Viterbi derivation used."""

    rules: Rules
    parameters: Parameters
    bootstrap_counts: Array
    usage: Usage


@dataclass(frozen=True)
class TrainedModel:
    settings: Settings
    symbols: list[str]
    grammar: Grammar
    log_likelihoods: list[float]
    """Before each update, and last under the final weights."""
    bootstrap: Bootstrap | None = None
    preordered: Preordered | None = None
    statistics: Statistics | None = None
    rounds: tuple[Round, ...] = ()


_OPTIONAL: dict[str, Any] = {"bootstrap": Bootstrap, "preordered": Preordered, "statistics": Statistics}


def model_contents(model: TrainedModel) -> tuple[dict[str, Any], dict[str, Array]]:
    parts = {name: getattr(model, name) for name in ("grammar", *_OPTIONAL) if getattr(model, name)}
    parts |= {f"round{number}": counted for number, counted in enumerate(model.rounds)}
    header = {
        "format": FORMAT,
        "version": VERSION,
        "settings": asdict(model.settings),
        "parts": list(parts),
        "log_likelihoods": model.log_likelihoods,
        "symbols": model.symbols,
    }
    return header, {key: array for name, part in parts.items() for key, array in flatten(part, name)}


def save_model(model: TrainedModel, path: PathLike) -> None:
    write_archive(path, *model_contents(model))


def load_model(path: PathLike) -> TrainedModel:
    try:
        header, arrays = read_archive(path)
    except OSError as error:
        raise RetrainError(f"{path}: cannot be read ({error.strerror})") from None
    try:
        if header["format"] == FORMAT and header["version"] > VERSION:
            raise RetrainError(f"{path}: a newer retrain wrote this model (format {header['version']}); upgrade")
        model = _assemble(header, arrays)
        if model and _has_sound_arrays(arrays) and _is_sound(model):
            return model
    except (LookupError, TypeError, ValueError, AttributeError):
        pass
    raise DamagedFileError(f"{path}: the file is damaged, or is not a retrain model; train the model again")


def _assemble(header: Any, arrays: dict[str, Array]) -> TrainedModel | None:
    try:
        settings = Settings(**header["settings"])
    except RetrainError:
        return None
    if (header["format"], header["version"]) != (FORMAT, VERSION):
        return None
    return TrainedModel(
        settings,
        list(header["symbols"]),
        unflatten(Grammar, arrays, "grammar"),
        [float(value) for value in header["log_likelihoods"]],
        rounds=tuple(unflatten(Round, arrays, name) for name in header["parts"] if name.startswith("round")),
        **{name: unflatten(kind, arrays, name) for name, kind in _OPTIONAL.items() if name in header["parts"]},
    )


def _has_sound_arrays(arrays: dict[str, Array]) -> bool:
    """A checksum catches accidents. This and `_is_sound` catch a file that was edited and packed again."""
    for name, array in arrays.items():
        field = name.rpartition(".")[2]
        kind = {"keys": np.int64, "start": np.int64, "values": np.int32, "jumps": np.float32}.get(field, np.float64)
        if array.dtype != kind or array.ndim != {"jumps": 4, "log_likelihood": 0}.get(field, 1):
            return False
        if field == "keys" and not (array[1:] > array[:-1]).all():
            return False
        if field == "counts" and not (array.shape == arrays[name[:-6] + "keys"].shape and (array >= 0).all()):
            return False
        if kind is np.float64 and not (array < np.inf).all():
            return False
    return True


def _is_sound(model: TrainedModel) -> bool:
    symbols, (rules, parameters, counts, usage) = len(model.symbols), model.grammar
    word_pairs: list[Tally] = [*model.statistics[:2]] if model.statistics else []
    word_pairs += [model.bootstrap.frequencies, model.bootstrap.surface.links] if model.bootstrap else []
    word_pairs += [model.preordered.aligner.links, model.preordered.syntax.tags] if model.preordered else []
    aligners = [part[1] for part in (model.bootstrap, model.preordered) if part]
    return (
        tuple(model.symbols[: len(RESERVED)]) == RESERVED
        and len(set(model.symbols)) == symbols
        and "".join(model.symbols).encode() is not None
        and are_sound(rules, symbols)
        and all(len(column) == len(rules.keys) for column in (parameters.log_p, counts, *usage))
        and rules.sizes().max(initial=0) < max(len(parameters.log_c), 1)
        and model.settings.is_guided == (model.statistics is not None)
        and (model.preordered is not None) == (model.settings.is_guided and model.bootstrap is not None)
        and all(map(is_sound, aligners))
        and all(
            ((each.keys >= 0) & (first_of(each.keys) < symbols) & (second_of(each.keys) < symbols)).all()
            for each in word_pairs
        )
        and not (model.preordered and (model.preordered.syntax.tags.keys >= symbols).any())
    )
