"""Reading rule tables back, as far as comparing them needs: each rule's identity and the words of its sides."""

import os
import re
from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeAlias

from retrain.base.errors import RetrainError, error_at, excerpt
from retrain.base.files.lines import peek, read_lines
from retrain.base.files.output import PathLike
from retrain.data.escapes import unescape, unescape_joshua

Symbols: TypeAlias = tuple[str | None, ...]
"""A side's words, with None for each variable."""

_BARS = re.compile(r" \|\|\|(?= |$)")
_TIBURON_TOKEN = re.compile(r'(?:x[0-9]+:|q\.x[0-9]+)?(?:"[^"]+"|[^ ()"]*)\(?')


class TableRule(NamedTuple):
    identity: str
    """Equal for the same rule in two tables of one format, whatever its scores and links."""
    input_side: Symbols
    output_side: Symbols
    parsers: int = 1


def _fields(line: str, count: int) -> list[str]:
    fields = [field.strip(" ") for field in _BARS.split(line)]
    if len(fields) < count:
        raise ValueError
    return fields


def _is_variable(token: str) -> bool:
    return len(token) > 2 and token[0] == "[" and token[-1] == "]"


def _flat(side: str, restore: Callable[[str], str] = unescape) -> Symbols:
    return tuple(None if _is_variable(token) else restore(token) for token in side.split(" "))


def _tree(side: str) -> Symbols:
    return _flat(" ".join(token.rstrip(")") for token in side.split(" ") if not token.startswith("(")))


def _moses(line: str) -> TableRule:
    fields = _fields(line, 3)
    input_side = _flat(fields[0])
    output_side = _flat(fields[1])
    if input_side[-1] is None:
        input_side = input_side[:-1]
        output_side = output_side[:-1]
    # Variables have no numbers: their links tell two rules apart.
    links = (
        next((field for field in fields[2:4] if re.fullmatch(r"([0-9]+-[0-9]+ ?)+", field)), "")
        if None in input_side
        else ""
    )
    pairing = sorted(link for link in links.split() if input_side[int(link.partition("-")[0])] is None)
    return TableRule(" ||| ".join([*fields[:2], *pairing]), input_side, output_side)


def _travatar(line: str) -> TableRule:
    def symbols(side: str) -> Symbols:
        tokens = [token for token in side.partition(" @ ")[0].split(" ") if re.match(r'"|x[0-9]', token)]
        return tuple(unescape(token[1:-1]) if token[0] == '"' else None for token in tokens)

    input_side, output_side, *_ = _fields(line, 3)
    return TableRule(f"{input_side} ||| {output_side}", symbols(input_side), symbols(output_side))


def _cdec(line: str, restore: Callable[[str], str] = unescape) -> TableRule:
    fields = _fields(line, 3)
    if line.startswith("("):
        return TableRule(" ||| ".join(fields[:2]), _tree(fields[0]), _flat(fields[1]))
    return TableRule(" ||| ".join(fields[:3]), _flat(fields[1], restore), _flat(fields[2], restore))


def _tiburon(line: str) -> TableRule:
    def symbols(side: str, variable: str) -> Symbols:
        tokens = [token for token in _TIBURON_TOKEN.findall(side) if token and not token.endswith("(")]
        return tuple(None if re.match(variable, token) else unescape(token.strip('"')) for token in tokens)

    rule = line.rpartition(" # ")[0]
    input_side, output_side = rule.split(" -> ")
    return TableRule(rule, symbols(input_side.removeprefix("q."), "x[0-9]+:"), symbols(output_side, r"q\.x[0-9]"))


_PARSERS: dict[str, Callable[[str], TableRule]] = {
    "moses": _moses,
    "travatar": _travatar,
    "cdec": _cdec,
    "joshua": lambda line: _cdec(line, unescape_joshua),
    "tiburon": _tiburon,
}


def _guess_format(line: str) -> str:
    if line == "q":
        return "tiburon"
    if re.search(r' (\)|@ \S+) \|\|\| ("|x[0-9])', line):
        return "travatar"
    return "cdec" if re.match(r"\[[^ \]]+\] \|\|\| |\(\S+ .*\) \|\|\| .* \|\|\| [A-Za-z]\w*=", line) else "moses"


def _parquet(path: PathLike) -> Iterator[TableRule]:
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        with pq.ParquetFile(path) as file:
            if (file.schema_arrow.metadata or {}).get(b"retrain-table") != b"1":
                raise RetrainError(f"{path}: not a table of this retrain; upgrade if a newer one wrote it")
            names = ["source", "target", *(name for name in file.schema_arrow.names if name.startswith("parser"))]
            for batch in file.iter_batches(columns=names):
                for input_side, output_side, *parsers in zip(*batch.to_pydict().values(), strict=True):
                    mask = sum(found << number for number, found in enumerate(parsers))
                    yield TableRule(f"{input_side} ||| {output_side}", _tree(input_side), _tree(output_side), mask or 1)
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise RetrainError(f"{path}: the Parquet file is damaged ({error})") from None


def read_table(path: PathLike, name: str | None = None) -> tuple[str, Iterator[TableRule]]:
    """The format, which is told from the first line unless it is named, and the rules."""
    if name == "parquet" or (name is None and _is_parquet(path)):
        return "parquet", _parquet(path)
    first, lines = peek(read_lines(path), 1)
    format_name = name or _guess_format(first[0] if first else "")

    def rules() -> Iterator[TableRule]:
        for number, line in enumerate(lines, 1):
            try:
                if line and (format_name, number) != ("tiburon", 1):
                    yield _PARSERS[format_name](line)
            except (ValueError, IndexError):
                cause = f"expected a rule in the {format_name} format but found {excerpt(line)}; give --format"
                raise error_at(str(path), number, cause) from None

    return format_name, rules()


def _is_parquet(path: PathLike) -> bool:
    if not os.path.isfile(path):
        return False
    with open(path, "rb") as file:
        return file.read(4) == b"PAR1"
