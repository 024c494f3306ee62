"""Opening a file, and naming its format."""

import logging
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from itertools import chain, compress, dropwhile, islice
from typing import Any, NamedTuple

from retrain.base.checks import check_choice
from retrain.base.errors import RetrainError, error_at, excerpt
from retrain.base.files.lines import SAMPLE, Input, Lines, TextFile, open_text, peek_filled, trim_line, without_marks
from retrain.corpus.doubts import refuse_other_content
from retrain.corpus.entities import first_escape
from retrain.corpus.formats.interface import BITEXT, FOREIGN, LINKS, TEXT, TREES, Entry, FirstLines, Format, InputFile
from retrain.corpus.formats.plain_text import SEGMENT
from retrain.corpus.formats.registry import FORMATS
from retrain.corpus.purpose import INSIDE, TOKENISED
from retrain.corpus.raw_text import cut_of
from retrain.corpus.sentences import Reading
from retrain.corpus.tokens.pieces import MARKS, mark_of

logger = logging.getLogger(__name__)

_HOLDING = {
    "words": (TEXT, TREES),
    "trees": (TEXT, TREES),
    "kbest": (TREES,),
    "bitext": (BITEXT,),
    "links": (LINKS,),
    "nbest": (LINKS,),
}
"""By what is wanted of a file: what it may hold."""
_LAST_RESORT = {"words": "text", "trees": "text", "bitext": "bars"}
_CUTS = {INSIDE: ", which is raw and is tokenised inside", TOKENISED: ", which is raw and is tokenised"}
_PARSED_AT_ONCE = 2000


class Opened(NamedTuple):
    file: InputFile
    sample: FirstLines
    lines: Iterator[str]
    """Blocks of text, if the format does not come in lines. Its `sample` is then blank."""
    is_named: bool = False
    """Whether the user named the format."""
    side: str = ""
    """For one side of a bitext, which has no lines of its own: left or right."""
    skipped: int = 0
    """How many lines, such as a header, stand above the first pair."""

    @property
    def name(self) -> str:
        return self.file.name

    @property
    def format(self) -> Format:
        return self.file.format

    def __str__(self) -> str:
        description = (
            "a matrix" if (self.file.role, self.format.name) == ("matrix", "links") else self.format.description
        )
        return f"{self.name}{self.side and f', {self.side} side,'} as {description}{_CUTS.get(self.file.cut, '')}"

    @property
    def first_line(self) -> int:
        return next((number for number, line in enumerate(self.sample.lines, 1) if line), 1)

    def changed(self, **fields: Any) -> "Opened":
        """Return it with other fields of its `file`."""
        return self._replace(file=self.file._replace(**fields))

    def for_words(self) -> "Opened":
        """Return it for a job that uses only the words of its trees."""
        return self.changed(reading=self.file.reading._replace(need_trees=False))

    def entries(self) -> Iterator[Entry]:
        entries = self.file.entries(self.lines)
        return dropwhile(lambda entry: entry[0] <= self.skipped, entries) if self.skipped else entries

    def records(self) -> Iterator[Any]:
        """Read the file in this thread, for a job that has no corpus."""
        entries = self.entries()
        size = _PARSED_AT_ONCE if self.file.parse else 1
        return chain.from_iterable(map(self.file.read, iter(lambda: list(islice(entries, size)), [])))

    def known_length(self) -> int | None:
        """Return the number of its pairs, if the sample is the whole file and tells that."""
        if not self.sample.is_whole or self.format.holds == LINKS:
            return len(self.sample.lines) if self.sample.is_whole and self.format.is_by_line else None
        records = self.for_words()._replace(lines=iter(self.sample.lines)).records()
        return max((number for number, each in enumerate(records, 1) if not each.blank), default=0)


def format_named(name: str) -> Format:
    return next(each for each in FORMATS if each.name == name)


def check_formats(formats: Mapping[str, str], known: Collection[str]) -> None:
    """`known` has the names and roles of the files."""
    for key, name in formats.items():
        check_choice(f"the format of {key}", name, [each.name for each in FORMATS if each.holds != FOREIGN])
        if key not in known:
            raise RetrainError(f"--read-as {key}={name} names no input; give a file's name, or its option's")


def guess_format(sample: FirstLines, is_by_line: bool = False) -> Format:
    """Return the first format that fits, among all or among those whose lines can be read by themselves."""
    holding = (*_HOLDING[sample.wanted], FOREIGN)
    candidates = (each for each in FORMATS if each.holds in holding and (each.is_by_line or not is_by_line))
    return next(each for each in candidates if each.fits and each.fits(sample))


def identify(
    name: str, sample: FirstLines, role: str, reading: Reading, known: str | None = None, side: str = ""
) -> Opened:
    """Name the format of a file, or of one `side` of a bitext, without its lines. A `role` is an option's name.

    A `known` format is not doubted. "prose" stands for text that is never tokenised, as that of TMX.
    """
    is_prose, known = known == "prose", "text" if known == "prose" else known
    named = (None if side else reading.formats.get(name)) or reading.formats.get(role)
    format = (
        format_named(chosen) if (chosen := named or known) else guess_format(sample, bool(side) or sample.are_items)
    )
    opened = Opened(
        InputFile(name, format, reading, role, expected=sample.expected), sample, iter(()), bool(named), side
    )
    if format.holds == FOREIGN:
        last_resort = _LAST_RESORT.get(sample.wanted, sample.wanted)
        remedy = f"{format.remedy}, or give --read-as {name}={last_resort}"
        raise error_at(name, opened.first_line, f"this is {format.description}, which is not read; {remedy}")
    if format.holds not in _HOLDING[sample.wanted]:
        raise RetrainError(f"{name}: --{role} cannot be read as {format.description}; name another format")
    key = {"left": "strings", "right": "trees"}.get(side, name)
    if format.name == "pieces":
        opened = opened.changed(mark=mark_of(sample.filled))
        if not (opened.file.mark or sample.is_whole):
            cause = f"its first lines have none of the marks {' '.join(MARKS)}"
            raise RetrainError(f"{name}: {cause}; leave out --read-as, or give {key}=tokens")
    if format.name == "text" and not (chosen or reading.force):
        refuse_other_content(opened.file, sample, key)
    if format.holds == TEXT and format.name != "tokens" and not reading.tokenize and role != "written":
        lines = [each.texts[0] for each in opened.file.read(opened.file.entries(iter(sample.filled)))]
        is_settled = opened.is_named and format.name in ("text", "pieces")
        opened = opened.changed(cut=cut_of(opened.file, lines, is_settled, key, is_prose))
    return opened


def with_escapes_settled(files: Sequence[Opened], writes_table: bool = False) -> list[Opened]:
    """Have Moses' escapes undone in all the files if any seems to have them, and the user has not said.

    They do harm only where a table would escape them again, or where a tokeniser would cut them up.
    """
    is_open = [each.file.reading.unescape is None and each.format.name != "xml" for each in files]
    for each in compress(files, is_open):
        does_harm = writes_table or each.file.tokenizes or each.file.parse
        if does_harm and (found := first_escape([SEGMENT.sub(r"\2", line) for line in each.sample.lines])):
            if not each.file.reading.is_repeated:
                logger.info("%s, line %d: %s is taken for an escape; --no-unescape keeps it", each.name, *found)
            return [each.changed(reading=each.file.reading._replace(unescape=True)) for each in files]
    return list(files)


def recognise(given: Input, role: str, wanted: str, reading: Reading, expected: int | None = None) -> Opened:
    """Open a file and name its format. `wanted` and `expected` are as in `FirstLines`."""
    if isinstance(given, Lines):
        head, lines = peek_filled(iter(given.lines))
        opened = identify(
            given.name, FirstLines(head, wanted, expected, are_items=given.are_items), role, reading, given.format
        )
        return opened._replace(lines=lines).changed(heads=given.heads)
    text = open_text(given, reading.encoding)
    if document := document_format(text, role, reading):
        if document.holds not in _HOLDING[wanted]:
            remedy = "give it alone: as --bitext, or as the annotations of `retrain project`"
            raise error_at(text.name, 1, f"this is {document.description}, which has both sides; {remedy}")
        sample = FirstLines([""] * SAMPLE, wanted, is_cut_short=True)
        return Opened(InputFile(text.name, document, reading, role), sample, text.blocks)
    head, lines = peek_filled(text.lines(reading.keeps_blanks, keeps_marks=True))
    opened = identify(
        text.name,
        FirstLines(list(map(trim_line, head)), wanted, expected, sum(map(bool, head)) == SAMPLE),
        role,
        reading,
    )
    if opened.format.name not in ("text", "tokens"):
        lines = map(trim_line, lines) if reading.keeps_blanks and wanted != "bitext" else without_marks(lines)
    return opened._replace(lines=lines)


def document_format(text: TextFile, role: str, reading: Reading) -> Format | None:
    """Return the format of a file that does not come in lines."""
    if named := reading.formats.get(text.name) or reading.formats.get(role):
        return format_named(named) if format_named(named).starts else None
    return next((each for each in FORMATS if each.starts and each.starts(text.start)), None)


def require_trees(opened: Opened, remedy: str = "parse it first") -> None:
    if opened.format.holds != TREES:
        found = f"{opened.format.description} ({excerpt(opened.sample.first)})"
        raise error_at(opened.name, opened.first_line, f"expected trees but found {found}; {remedy}")


def announce(files: Iterable[object], what: str = "") -> None:
    """Say in one line what was read."""
    logger.info("read %s%s", what and f"{what}: ", "; ".join(map(str, files)))
