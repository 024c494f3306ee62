"""The paths in a decoder's configuration, which are absolute and so go stale when its folder is moved."""

import os
import re
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from retrain.base.errors import RetrainError
from retrain.base.files.lines import read_lines
from retrain.base.files.output import write_lines
from retrain.decoders.folder import AUXILIARY, RECORD, Treatment, beside, read_treatment
from retrain.restructuring.model import FILE_NAME

_MOSES_PATH = re.compile(r"(?<=\bpath=)\S+")
_SECTIONS_OF_PATHS = ("[tm_file]", "[lm_file]", "[unknown-lhs]")


class _Entry(NamedTuple):
    line: int
    """From 0."""
    path: str
    is_lm: bool


def has_blank(path: Path) -> bool:
    return re.search(r"\s", os.path.abspath(path)) is not None


class Configuration:
    """A configuration as it is now, which the user may have tuned or edited."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._lines = list(read_lines(path))
        self._entries = []
        section = ""
        for number, line in enumerate(self._lines):
            if line.startswith("["):
                section = line
            elif line and section in _SECTIONS_OF_PATHS:
                self._entries.append(_Entry(number, line, section == "[lm_file]"))
            elif match := _MOSES_PATH.search(line):
                self._entries.append(_Entry(number, match[0], line.startswith("KENLM")))

    def language_models(self) -> list[Path]:
        return [self.path.parent / entry.path for entry in self._entries if entry.is_lm]

    def tables(self) -> list[str]:
        return [entry.path for entry in self._entries if not entry.is_lm]

    def has_relative_paths(self) -> bool:
        return not all(os.path.isabs(entry.path) for entry in self._entries)

    def old_place(self) -> Path | None:
        """Return the other folder that it names for a table which stands beside it, if there is one."""
        here = self.path.parent
        for entry in self._entries:
            table = here / entry.path
            if not entry.is_lm and (here / table.name).is_file() and table.parent.resolve() != here.resolve():
                return table.parent
        return None

    def point_here(self) -> None:
        """Rewrite the paths into its old folder. Weights, and paths to other places, stay as they are."""
        here = self.path.parent
        old = self.old_place()
        for number, path, _ in self._entries:
            if old and (here / path).is_relative_to(old):
                # Neither decoder reads a path with a blank, so such a folder gets relative paths.
                inside = (here / path).relative_to(old)
                new = str(inside) if has_blank(here) else os.path.abspath(here / inside)
                self._lines[number] = self._lines[number].replace(path, new)
            is_glue = Path(path).name == "glue.txt" and "path=" in self._lines[number]
            if is_glue and "filterable=" not in self._lines[number]:
                self._lines[number] += " filterable=false"
        write_lines(self.path, self._lines)


def configuration_in(folder: Path, decoder: str) -> Configuration:
    if not (path := folder / f"{decoder}.ini").is_file():
        raise RetrainError(f"{folder}: has no {path.name}; copy the decoder's whole folder")
    return Configuration(path)


def files_of_table(table: Path) -> list[Path]:
    """Return the files that retrain has written beside a table of this name, which fit no other."""
    files = [beside(table, name, is_configured=False) for name in (RECORD, FILE_NAME)]
    with suppress(RetrainError, OSError):
        treatment = read_treatment(table.with_name(RECORD))
        configuration = configuration_in(table.parent, treatment.decoder)
        named = [Path(path).name for path in configuration.tables()]
        if table.name in named:
            own = [RECORD, FILE_NAME, configuration.path.name, *set(AUXILIARY.values()).intersection(named)]
            files += map(table.with_name, own)
    return files


def own_files(record: Path, treatment: Treatment) -> list[Path]:
    """Return a record with its table and its configuration, which `prepare` must not replace."""
    if record.name != RECORD:
        return [record, Path(str(record).removesuffix(f".{RECORD}"))]
    with suppress(RetrainError):
        configuration = configuration_in(record.parent, treatment.decoder)
        return [record, configuration.path, *(record.with_name(Path(each).name) for each in configuration.tables())]
    return [record]
