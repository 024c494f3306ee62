"""The table of input formats, and the one step that names each file's. docs/inputs.md has an example of each."""

import logging
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from functools import partial
from typing import NamedTuple, TypeAlias

from retrain.base.checks import check_choice
from retrain.base.errors import RetrainError, error_at
from retrain.corpus.detection import guesses
from retrain.corpus.detection.guesses import FirstLines
from retrain.corpus.entities import first_escape
from retrain.corpus.formats.conllu import conllu_trees
from retrain.corpus.formats.egret import egret_forests, egret_lists
from retrain.corpus.formats.kbest import berkeley_lists, bllip_lists, block_lists, stanford_lists
from retrain.corpus.formats.moses_xml import xml_trees
from retrain.corpus.formats.numbering import LineError
from retrain.corpus.formats.plain_text import (
    SEGMENT,
    numbered_sentences,
    piece_sentences,
    plain_sentences,
    segment_sentences,
)
from retrain.corpus.formats.treebank import line_trees, treebank_trees
from retrain.corpus.lines import Lines, Source, Stream, name_of, peek_filled, read_lines
from retrain.corpus.sentences import Reading, Sentence

logger = logging.getLogger(__name__)

TEXT, TREES, BITEXT, LINKS, FOREIGN = "text", "trees", "bitext", "links", "foreign"
"""What a format holds."""


class Format(NamedTuple):
    name: str
    """For --read-as."""
    holds: str
    description: str
    sentences: Callable[[Iterator[str], Reading], Iterator[Sentence]] = plain_sentences
    """For text and trees. `sides.py` splits a bitext, and `link_files.py` reads links."""


FORMATS = {
    each.name: each
    for each in (
        Format("text", TEXT, "plain text"),
        Format("segments", TEXT, "text in <s> or <seg> lines", segment_sentences),
        Format("numbered", TEXT, "text after an id", numbered_sentences),
        Format("tokens", TEXT, "tokenised text"),
        Format("pieces", TEXT, "subwords, which are joined", piece_sentences),
        Format("brackets", TREES, "Penn brackets, a tree a line", line_trees),
        Format("treebank", TREES, "Penn brackets in free layout", treebank_trees),
        Format("xml", TREES, "Moses XML", xml_trees),
        Format("conll", TREES, "CoNLL", conllu_trees),
        Format("kbest", TREES, "k-best lists", block_lists),
        Format("berkeley", TREES, "Berkeley's k-best lists", berkeley_lists),
        Format("bllip", TREES, "BLLIP's k-best lists (log base 2)", bllip_lists),
        Format("stanford", TREES, "Stanford's k-best lists", stanford_lists),
        Format("egret", TREES, "Egret's forests", egret_forests),
        Format("egret-kbest", TREES, "Egret's k-best lists", egret_lists),
        Format("bars", BITEXT, "two sides around |||"),
        Format("tabs", BITEXT, "two sides around a tab"),
        Format("csv", BITEXT, "columns between commas"),
        Format("semicolons", BITEXT, "columns between semicolons"),
        Format("links", LINKS, "links"),
        Format("scored-links", LINKS, "links before a score"),
        Format("numbered-links", LINKS, "links after an id"),
        Format("naacl", LINKS, "NAACL columns"),
        Format("naacl-lines", LINKS, "NAACL columns, numbered by line"),
        Format("naacl-shifted", LINKS, "NAACL columns, numbered from their first"),
        Format("giza", LINKS, "GIZA++ records"),
        Format("nbest", LINKS, "an n-best list"),
        Format("json", FOREIGN, "JSON"),
        Format("tmx", FOREIGN, "TMX or XLIFF"),
    )
}

Guess: TypeAlias = tuple[str, Callable[[FirstLines], bool]]


def _always(_: FirstLines) -> bool:
    return True


def _brackets(test: Callable[[FirstLines], bool]) -> list[Guess]:
    return [("treebank", lambda sample: test(sample) and guesses.is_treebank(sample)), ("brackets", test)]


_FOREIGN: list[Guess] = [("json", guesses.is_json), ("tmx", guesses.is_tmx)]
_MARKED: list[Guess] = [
    *_FOREIGN,
    ("conll", guesses.is_conll),
    ("xml", guesses.is_xml),
    ("egret-kbest", guesses.is_egret_list),
    ("egret", guesses.is_egret),
    ("bllip", guesses.is_bllip),
    ("stanford", guesses.is_stanford),
]
_TEXT: list[Guess] = [("segments", guesses.is_segmented), ("numbered", guesses.is_numbered), ("text", _always)]
_LINKS: list[Guess] = [
    *_FOREIGN,
    ("giza", guesses.is_giza),
    ("naacl", guesses.is_naacl),
    ("numbered-links", guesses.has_link_ids),
    ("scored-links", guesses.has_link_scores),
    ("links", _always),
]
_GUESSES: dict[str, list[Guess]] = {
    "words": [*_MARKED, ("berkeley", guesses.is_scored_list), *_brackets(guesses.has_trees), *_TEXT],
    "trees": [*_MARKED, ("berkeley", guesses.is_scored_list), *_brackets(guesses.may_have_trees), *_TEXT],
    "kbest": [*_MARKED, ("brackets", guesses.has_no_blocks), ("berkeley", guesses.is_berkeley), ("kbest", _always)],
    "bitext": [
        *_FOREIGN,
        ("tabs", guesses.is_tab_separated),
        ("semicolons", partial(guesses.is_separated_by, ";")),
        ("csv", partial(guesses.is_separated_by, ",")),
        ("bars", _always),
    ],
    "links": _LINKS,
    "nbest": [*_FOREIGN, ("giza", guesses.is_giza), ("nbest", _always)],
}
"""By what is wanted of a file. The first guess that fits names its format."""


class Opened(NamedTuple):
    name: str
    format: Format
    sample: FirstLines
    lines: Iterator[str]
    is_named: bool
    """Whether the user named the format."""
    side: str
    """Of a bitext: left or right."""
    skipped: int = 0
    """How many lines of the file, such as a header, come before `lines`."""
    heads: Mapping[int, tuple[int, ...]] | None = None
    """Those of `Lines`."""

    def __str__(self) -> str:
        return f"{self.name}{self.side and f', {self.side} side,'} as {self.format.description}"

    @property
    def first_line(self) -> int:
        return next((number for number, line in enumerate(self.sample.lines, 1) if line), 1)

    def sentences(self, reading: Reading) -> Iterator[Sentence]:
        try:
            sentences = self.format.sentences(self.lines, reading)
            if self.skipped:
                sentences = (each._replace(line=each.line + self.skipped) for each in sentences)
            if heads := self.heads:
                sentences = (each._replace(heads=heads.get(each.line)) for each in sentences)
            yield from sentences
        except LineError as error:
            raise error_at(self.name, *error.args) from None

    def known_length(self) -> int | None:
        """Of its sentences, if the sample is the whole file."""
        if not self.sample.is_whole:
            return None
        sentences = self._replace(lines=iter(self.sample.lines)).sentences(Reading(need_trees=False))
        return max((number for number, each in enumerate(sentences, 1) if not each.blank), default=0)


def check_formats(formats: Mapping[str, str], known: Collection[str]) -> None:
    """`known` has the names and roles of the files."""
    for key, name in formats.items():
        check_choice(f"the format of {key}", name, [name for name in FORMATS if FORMATS[name].holds != FOREIGN])
        if key not in known:
            raise RetrainError(f"--read-as {key}={name} names no input; give a file's name, or its option's")


def guess_format(sample: FirstLines, wanted: str, among: Collection[str] = FORMATS) -> str:
    """Return the first format that fits a file's first lines. `wanted` is a key of _GUESSES."""
    return next(name for name, fits in _GUESSES[wanted] if name in among and fits(sample))


def recognise(source: Source, role: str, wanted: str, reading: Reading, expected: int | None = None) -> Opened:
    """Open a file and name its format. Its `role` is its option's name, and `wanted` is a key of _GUESSES."""
    name = name_of(source)
    head, lines = peek_filled(read_lines(source, reading.encoding))
    sample = FirstLines(head, expected)
    side, skipped = (source.side, source.skipped) if isinstance(source, Stream) else ("", 0)
    named = (None if side else reading.formats.get(name)) or reading.formats.get(role)
    known, heads = (source.format, source.heads) if isinstance(source, Lines) else (None, None)
    opened = Opened(
        name, FORMATS[named or known or guess_format(sample, wanted)], sample, lines, bool(named), side, skipped, heads
    )
    if opened.format.holds == FOREIGN:
        last_resort = _GUESSES[wanted][-1][0]
        remedy = f"write each side to a file of its own, a sentence a line, or give --read-as {name}={last_resort}"
        raise error_at(name, opened.first_line, f"this is {opened.format.description}, which is not read; {remedy}")
    if opened.format.holds not in {FORMATS[each].holds for each, _ in _GUESSES[wanted]}:
        raise RetrainError(f"{name}: --{role} cannot be read as {opened.format.description}; name another format")
    if not reading.is_repeated:
        warn_of_doubts(opened, reading)
    return opened


def warn_of_doubts(opened: Opened, reading: Reading) -> None:
    key = {"left": "strings", "right": "trees"}.get(opened.side, opened.name)
    name = opened.name
    keep = f"--read-as {key}=text"
    if opened.format.name == "numbered" and not opened.is_named:
        logger.warning("%s: the number before each line's tab is taken for an id; %s keeps it as a word", name, keep)
    if opened.format.name == "text" and not opened.is_named and (doubt := guesses.doubt(opened.sample)):
        logger.warning("%s: %s (%s says that it is text)", name, doubt.format(name=key), keep)
    is_taken_as_tokens = opened.format.holds == TEXT and opened.format.name != "tokens" and not reading.tokenize
    if is_taken_as_tokens and not opened.is_named and (cause := guesses.why_raw(opened.sample)):
        side = {"left": "the source", "right": "the target"}.get(opened.side, "the text")
        logger.warning("%s: %s %s; give --tokenize (%s says that these are its tokens)", name, side, cause, keep)
    may_be_escaped = opened.format.holds in (TEXT, TREES) and opened.format.name != "xml" and reading.unescape is None
    lines = [SEGMENT.sub(r"\2", line) for line in opened.sample.lines]
    if may_be_escaped and (found := first_escape(lines)):
        cause = "%s, line %d: with %s, the text looks escaped for Moses already, and a table would escape it twice"
        logger.warning(f"{cause}; give --unescape, or --no-unescape to read it as it is", name, *found)


def announce(files: Iterable[object], what: str = "") -> None:
    """Say in one line what was read."""
    logger.info("read %s%s", what and f"{what}: ", "; ".join(map(str, files)))
