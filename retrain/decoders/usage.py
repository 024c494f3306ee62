"""Telling the user how to translate with a decoder's folder, and what it still lacks."""

import logging
import shlex
from itertools import filterfalse
from pathlib import Path
from types import ModuleType

from retrain.decoders import moses, travatar
from retrain.decoders.folder import Treatment
from retrain.decoders.language_model import training_advice
from retrain.decoders.relocation import configuration_in

logger = logging.getLogger(__name__)


def decoder_module(name: str) -> ModuleType:
    return {"moses": moses, "travatar": travatar}[name]


def language_models(folder: Path, treatment: Treatment) -> list[Path]:
    """Return those of the configuration, and tell of each that is missing."""
    named = configuration_in(folder, treatment.decoder).language_models()
    paths = [folder / each.name if each.parent.resolve() == folder.resolve() else each for each in named]
    for path in filterfalse(Path.is_file, paths):
        logger.info("%s does not exist yet; %s, and save it there", path, training_advice(folder))
    return paths


def tell_how_to_translate(folder: Path, treatment: Treatment) -> None:
    """Log a command that works from the current folder. A decoder looks for relative paths where it is started."""
    command = decoder_module(treatment.decoder).command
    configuration = configuration_in(folder, treatment.decoder)
    if treatment.decoder == "moses" and (cut := [path for path in configuration.tables() if "=" in path]):
        # Relative paths would not help, since the tuning script filters from another folder.
        remedy = "before you tune or filter, rename it and run `retrain prepare FOLDER --as config`"
        logger.warning("%s: Moses reads this path, but its filter cuts it at the =; %s", cut[0], remedy)
    if configuration.has_relative_paths():
        decode = f"(cd {shlex.quote(str(folder))} && {shlex.join(command(configuration.path.name))})"
    else:
        decode = shlex.join(command(str(configuration.path)))
    prepare = shlex.join(["retrain", "prepare", str(folder)])
    given = "TREES" if treatment.input_tree and not treatment.parse else "TEXT"
    logger.info("to translate:")
    logger.info("  %s %s | %s | %s --as text", prepare, given, decode, prepare)
