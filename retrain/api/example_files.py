"""Files of the trees, strings and pairs that grammars are applied to, or trained on."""

import logging
import math
import re
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeVar

from retrain.api.spelling import Speller, is_bracketed, looks_like_tree
from retrain.base.errors import RetrainError, error_at, excerpt
from retrain.base.files.lines import Lines, name_of, peek_filled, read_lines
from retrain.base.files.output import PathLike
from retrain.core.tiburon.reading import OF_EXAMPLES, header_of
from retrain.core.tiburon.terms import WEIGHT, numbered_lines, without_comment
from retrain.core.transducers.training import Observation
from retrain.corpus.formats.brackets import FAILED, FAULTS, is_failed_parse
from retrain.corpus.formats.interface import TREES, FirstLines
from retrain.corpus.formats.tree_text import lacks_tags
from retrain.corpus.opening import announce, guess_format, recognise, require_trees
from retrain.corpus.sentences import Reading

logger = logging.getLogger(__name__)

T = TypeVar("T")
_NUMBER = re.compile(r"-?[0-9.]+([eE][-+]?[0-9]+)?")


class ExampleFile(NamedTuple):
    """It can be read once."""

    given: Lines
    sample: FirstLines
    """Without comments."""
    header: str | None
    """What its header says that it has: trees or strings."""

    @property
    def is_a_parsers(self) -> bool:
        return is_bracketed(self.sample.first) or guess_format(self.sample).holds == TREES

    def lines(self) -> Iterator[tuple[int, str]]:
        return numbered_lines(self.given, "")

    def content(self) -> Iterator[tuple[int, str]]:
        return ((number, line) for number, line in self.lines() if line and line[0] != "%")

    def read(self, line: int, read: Callable[..., T], *items: Any) -> T:
        try:
            return read(*items)
        except RetrainError as error:
            raise error_at(self.given.name, line, str(error)) from None


def open_examples(path: PathLike, encoding: str) -> ExampleFile:
    name, (head, lines) = name_of(path), peek_filled(read_lines(path, encoding))
    header = header_of(name, head[0]) if head else None
    sample = FirstLines([line for line in head if not line.lstrip().startswith("%")])
    rules = [without_comment(line) for line in sample.filled[1:]]
    if (
        header not in OF_EXAMPLES
        if header
        else rules and all("->" in rule for rule in rules) and " " not in without_comment(sample.first)
    ):
        raise RetrainError(f"{name}: this is a grammar, and trees or strings are needed; give it as --grammar")
    return ExampleFile(Lines(name, lines), sample, OF_EXAMPLES.get(header or ""))


def read_trees(file: ExampleFile, read: Callable[[str], T]) -> Iterator[tuple[int, T | None]]:
    """Yield each tree's line, and what `read` makes of it. A tree that a parser got wrong is None, with a warning."""
    if not file.is_a_parsers or any(map(lacks_tags, file.sample.filled)):
        yield from ((number, file.read(number, read, line)) for number, line in file.content())
        return
    opened = recognise(file.given, "trees", "trees", Reading())
    require_trees(opened)
    announce([opened])
    for sentence in opened.records():
        try:
            if sentence.fault or is_failed_parse(sentence.texts[0]) or not sentence.texts[0].strip("() "):
                raise RetrainError((sentence.fault or FAULTS[FAILED])[1])
            yield sentence.line, read(sentence.texts[0])
        except RetrainError as error:
            logger.warning("%s, line %d: %s", opened.name, sentence.line, error)
            yield sentence.line, None


def _string(line: str, spelling: Speller) -> str:
    """Return it without the weight that it has in a list of best strings."""
    weight = None if spelling.knows("#") else WEIGHT.search(line)
    return line[: weight.start()] if weight and line[weight.start() - 1] in " \t" else line


def _strings(file: ExampleFile, spelling: Speller) -> Iterator[tuple[int, str]]:
    """Plain text has no comments, so only a whole line is one, and not if it starts with a word of the grammar."""
    if file.header == "trees" or (
        not file.header
        and file.sample.mostly(lambda line: looks_like_tree(line) and not spelling.knows(line.split()[0]))
    ):
        raise RetrainError(f"{file.given.name}: this has trees, and strings are needed; `retrain leaves` writes them")
    for number, line in file.lines():
        if line[:1] != "%" or (spelling.knows(line.split()[0]) and not (number == 1 and file.header)):
            yield number, _string(line, spelling)


def read_outputs(file: ExampleFile, spelling: Speller) -> Iterator[tuple[int, Any]]:
    """Yield each output's line and its forms. A blank line is the empty string."""
    if not spelling.chain.reads_strings:
        return read_trees(file, spelling.outputs)
    return ((number, spelling.outputs(line)) for number, line in _strings(file, spelling))


def _count(text: str) -> float:
    try:
        if 0 <= (count := float(without_comment(text))) < math.inf:
            return count
    except ValueError:
        pass
    raise RetrainError(f"{excerpt(text)} is not a count; give a number from 0 up")


def _read_pairs(file: ExampleFile, spelling: Speller) -> Iterator[Observation]:
    """After a tree in Penn brackets, the next line is plain text: it has no comment, and it may be blank."""
    lines, has_counts = file.lines(), _NUMBER.fullmatch(without_comment(file.sample.first.strip()))
    content = ((number, line) for number, line in lines if line and line[0] != "%")
    for number, tree in content:
        count = file.read(number, _count, tree) if has_counts else 1.0
        number, tree = next(content, (number, "")) if has_counts else (number, tree)
        is_plain = is_bracketed(tree) and spelling.chain.reads_strings
        last, output = next(lines if is_plain else content, (0, ""))
        if not last:
            raise error_at(file.given.name, number, "the last pair has no output; write *e* for an empty one")
        texts = dict.fromkeys([output, output if is_plain else _string(without_comment(output), spelling)])
        outputs = [form for text in texts for form in file.read(last, spelling.outputs, text)]
        yield Observation(file.read(number, spelling.with_outputs, tree, outputs), count, number)


def _read_singles(file: ExampleFile, spelling: Speller, are_trees: bool) -> Iterator[Observation]:
    if are_trees and file.is_a_parsers:
        trees = read_trees(file, lambda tree: spelling.alone(tree, True))
        return (Observation(forms or iter(()), 1.0, number) for number, forms in trees)
    lines = [each for each in (file.content() if are_trees else _strings(file, spelling)) if each[1]]
    counts = [1.0] * len(lines)
    if len(lines) % 2 == 0 and all(_NUMBER.fullmatch(line) and not spelling.knows(line) for _, line in lines[::2]):
        counts, lines = [file.read(number, _count, line) for number, line in lines[::2]], lines[1::2]
    is_a_tree = True if are_trees else False if file.header or any(" " in line for _, line in lines) else None
    return (
        Observation(file.read(number, spelling.alone, line, is_a_tree), count, number)
        for (number, line), count in zip(lines, counts, strict=True)
    )


def read_observations(path: PathLike, encoding: str, spelling: Speller) -> list[Observation]:
    """A training file has pairs. For a grammar it has trees or strings, and so it may for a cascade with one first."""
    file, rules = open_examples(path, encoding), spelling.chain
    has_trees = file.header == "trees" if file.header else file.is_a_parsers or file.sample.mostly(looks_like_tree, 0.1)
    if rules.grammars == len(rules.members):
        return list(_read_singles(file, spelling, has_trees and rules.members[0].writes_trees))
    if rules.has_source and rules.reads_strings and not has_trees:
        return list(_read_singles(file, spelling, False))
    return list(_read_pairs(file, spelling))
