"""Which files make up a corpus, and how to read them."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from pathlib import Path

from retrain.base import limits
from retrain.base.checks import check_choice
from retrain.base.errors import RetrainError
from retrain.base.files.lines import Input, Lines, name_of
from retrain.base.files.output import STANDARD_STREAM, PathLike
from retrain.corpus.formats.link_lines import Kind
from retrain.corpus.link_files import LinkReader
from retrain.corpus.opening import check_formats
from retrain.corpus.parsers import check_parser
from retrain.corpus.sentences import Reading
from retrain.corpus.settings import LEAVES, ORDERS

_ROLES = ("trees", "kbest", "strings", "bitext", "string-trees", "links", "matrix", "nbest", "test-set")
_OTHER_NAMES = {"source": "strings", "target": "trees"}


@dataclass(frozen=True, kw_only=True)
class Corpus:
    """The files of a corpus, and how to read them. Where a list is expected, one path may stand alone."""

    trees: Sequence[Input] = ()
    """The parsed side, with one file for each parser. Where no syntax is needed, it may be the plain target side."""
    kbest: Sequence[Input] = ()
    """Files of k-best lists, one for each further parser."""
    strings: Input | None = None
    """The other side, which is the source of a link i-j, as tokenised text."""
    bitext: Input | None = None
    """Both sides in one file, as `source ||| target`, as columns, or as TMX or XLIFF."""
    string_trees: Input | None = None
    """Trees over the strings, for tree-to-tree rules."""
    links: Sequence[Input] = ()
    """Files of your own links."""
    matrices: Sequence[Input] = ()
    """Files of weighted links i-j:p."""
    nbest: Sequence[Input] = ()
    """Files of n-best lists of alignments."""
    weights: Sequence[float] = ()
    """A weight for each file of links, matrices and n-best lists, in that order. By default they are equal."""
    encoding: str = "utf-8"
    """The encoding of the files that have no byte-order mark."""
    link_order: str | None = None
    """Which side comes first in the links: "string-leaf", or "leaf-string" as is usual in NAACL columns."""
    one_based: bool = False
    """Whether the links count from 1."""
    strip_tags: bool = False
    """Whether to drop function tags, and so read NP-SBJ-1 as NP."""
    strict: bool = False
    """Whether to raise an error at a pair that would be set aside."""
    max_length: int = limits.DEFAULT_LENGTH
    """The most words on a side. Aligners cut longer pairs of plain text, and others are set aside."""
    formats: Mapping[str, str] = field(default_factory=dict)
    """Formats in place of the guesses, by the name of a file or of its option, as in `--read-as`."""
    leaves: str | None = None
    """For CoNLL-U: count its syntactic "words" (the default), or the tokens as "written"."""
    unescape: bool | None = None
    """Whether the words have Moses' escapes, such as `&amp;`. By default they have if they seem to."""
    partial_links: bool = False
    """Whether a file of links may end before the corpus does."""
    dictionary: Input | None = None
    """A bilingual dictionary, whose entries are a prior for the HMM aligner."""
    train_gold: "LinkFile | Input | None" = None
    """Gold links on which to train the supervised link classifier."""
    columns: tuple[int | str, int | str] | None = None
    """The columns of the `bitext` that hold the source and the target: numbers from 1, names in its header row, or
    for TMX and XLIFF the codes of two languages.
    """
    tokenize: bool = False
    """Whether the text is raw, and is to be cut at ICU's word boundaries. Trees and lists of tokens stay as they
    are.
    """
    parse: str | None = None
    """Parse the target side, which is then text, with "spacy:MODEL" or "stanza:LANGUAGE"."""
    parses: PathLike | None = None
    """Where to keep those parses, as CoNLL-U."""
    force: bool = False
    """Whether to take the files as they stand, though they seem out of step, swapped, or not to be text."""

    def __post_init__(self) -> None:
        for name in ("trees", "kbest", "links", "matrices", "nbest"):
            object.__setattr__(self, name, listed(getattr(self, name)))
        _check_columns(self.columns, self.bitext)
        check_parser(self.parse)
        if self.parses and not self.parse:
            raise RetrainError("--parses keeps the parses that --parse makes; to read parses, give --trees")
        check_choice("leaves", self.leaves, LEAVES)
        names = set(map(name_of, self.paths()))
        formats = {key if key in names else _OTHER_NAMES.get(key, key): each for key, each in self.formats.items()}
        object.__setattr__(self, "formats", formats)
        check_formats(formats, {*_ROLES, *names})
        check_choice("link_order", self.link_order, ORDERS)
        if (self.strings is None) == (self.bitext is None) and (self.strings or not self.string_trees):
            raise RetrainError("give the source side once: with --strings (--source for align), or in a --bitext")
        if not (self.trees or self.kbest or self.bitext):
            raise RetrainError("give the target side with --trees (--target for align), as trees or as plain text")
        if len(self.trees) + len(self.kbest) > limits.PARSERS:
            raise RetrainError(f"at most {limits.PARSERS} parsers can be combined; use --kbest for more trees")
        if not 1 <= self.max_length <= limits.LONGEST_LENGTH:
            raise RetrainError(f"--max-length must be between 1 and {limits.LONGEST_LENGTH}")
        check_weights(self.weights, len(self.evidence))
        if [str(path) for path in self.paths()].count(STANDARD_STREAM) > 1:
            raise RetrainError("only one input can be standard input (-)")

    @property
    def evidence(self) -> list[Input]:
        """All the files of your own alignments: links, matrices and n-best lists."""
        return [*self.links, *self.matrices, *self.nbest]

    def reading(self, need_trees: bool = True) -> Reading:
        return Reading(
            self.encoding,
            dict(self.formats),
            self.leaves,
            self.unescape,
            self.strip_tags,
            need_trees,
            tokenize=self.tokenize,
            partial_links=self.partial_links,
            max_length=self.max_length,
            force=self.force,
        )

    @property
    def lessons(self) -> "LinkFile | None":
        """The gold to learn from."""
        if self.train_gold is None or isinstance(self.train_gold, LinkFile):
            return self.train_gold
        return LinkFile(self.train_gold, encoding=self.encoding)

    def paths(self) -> list[PathLike]:
        known = self.dictionary, self.lessons.source if self.lessons else None
        return paths_of(
            [*known, *self.trees, *self.kbest, self.strings, self.bitext, self.string_trees, *self.evidence]
        )


@dataclass(frozen=True)
class LinkFile:
    """A file of links that is read without its corpus."""

    source: Input
    """The path of the file."""
    _: KW_ONLY
    kind: Kind = "links"
    """What it holds: "links", a "matrix" or an "nbest" list."""
    order: str | None = None
    """Which side comes first: "string-leaf", or "leaf-string" as is usual in NAACL columns."""
    one_based: bool = False
    """Whether the links count from 1."""
    encoding: str = "utf-8"
    """The encoding of the file."""
    format: str | None = None
    """The name of its format, in place of the guess."""

    def __post_init__(self) -> None:
        check_formats({"links": self.format} if self.format else {}, ["links"])
        check_choice("kind", self.kind, ("links", "matrix", "nbest"))
        check_choice("order", self.order, ORDERS)

    def open(self, kind: Kind | None = None, expected: int | None = None) -> LinkReader:
        reading = Reading(self.encoding, {name_of(self.source): self.format} if self.format else {})
        return LinkReader(self.source, kind or self.kind, reading, self.order, self.one_based, expected)


def can_be_read_again(corpus: Corpus) -> bool:
    return all(map(os.path.isfile, corpus.paths()))


def listed(inputs: Input | Sequence[Input]) -> tuple[Input, ...]:
    return (inputs,) if isinstance(inputs, str | os.PathLike | Lines) else tuple(inputs)


def paths_of(inputs: Iterable[Input | None]) -> list[PathLike]:
    return [given for given in inputs if given is not None and not isinstance(given, Lines)]


def _check_columns(columns: Sequence[int | str] | None, bitext: Input | None) -> None:
    if columns is None:
        return
    if bitext is None:
        raise RetrainError("--columns names the columns of a --bitext; give one")
    are_two = not isinstance(columns, str) and len(columns) == len(set(columns)) == 2
    if not (are_two and all(each if isinstance(each, str) else isinstance(each, int) and each > 0 for each in columns)):
        raise RetrainError("--columns takes two different columns, by name or by number from 1, as in 2,3")


def check_weights(weights: Sequence[float], files: int) -> None:
    if len(weights) == files == 1:
        raise RetrainError("--weight weighs several files against each other; for one file's share, see --evidence")
    if weights and (len(weights) != files or not all(0 < weight < float("inf") for weight in weights)):
        raise RetrainError(f"give one positive --weight for each of the {files} alignment files, or none")


def example_file(name: str) -> Path:
    """Return the path of a file of the bundled Chinese-English corpus.

    Args:
        name: "trees.txt", "strings.txt", "gold.txt", "links.txt" for those of IBM Model 2, or "noisy-gold.txt".
    """
    package = Path(__file__).resolve().parents[1]
    installed = package / "example" / name
    return installed if installed.exists() else package.parent / "examples" / "zh-en" / name
