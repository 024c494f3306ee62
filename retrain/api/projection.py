"""Projecting annotations from one side of a corpus onto the other."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack
from itertools import zip_longest
from typing import Any

from retrain.api.arguments import LinkLists, link_file
from retrain.api.model import Model, without_trees
from retrain.base import limits
from retrain.base.checks import check_choice
from retrain.base.errors import RetrainError, error_at
from retrain.base.files.output import PathLike, check_outputs, output
from retrain.corpus.detection.formats import announce
from retrain.corpus.formats.link_lines import Record
from retrain.corpus.inputs import LinkFile, paths_of
from retrain.corpus.lines import OVERSIZE, name_of, peek_filled, read_lines
from retrain.corpus.link_files import sound_records, to_alignments
from retrain.links.projection import columns, inline_tags
from retrain.links.projection.annotations import Annotated, Text, text_of
from retrain.links.projection.json_spans import read_json_spans
from retrain.links.projection.spans import Posteriors
from retrain.links.settings import ANNOTATIONS, DIRECTIONS

logger = logging.getLogger(__name__)


def _lines(path: PathLike, encoding: str) -> Iterator[str]:
    for number, line in enumerate(read_lines(path, encoding), 1):
        if line == OVERSIZE:
            raise error_at(name_of(path), number, f"over {limits.LINE_CHARACTERS:,} characters; split the line")
        yield line


def _guess(head: list[str], name: str) -> str:
    filled = list(filter(None, head))
    if filled and filled[0].lstrip().startswith('{"'):
        return "json"
    if columns.layer_columns(filled):
        return "bio"
    if any(map(inline_tags.TAG.search, filled)):
        return "tags"
    raise RetrainError(
        f"{name}: no annotations were found; give BIO columns, JSON lines or inline tags, or --read-as tags"
    )


def _annotations(path: PathLike, format: str | None, is_raw: bool, encoding: str) -> Iterator[Annotated]:
    name = name_of(path)
    head, lines = peek_filled(_lines(path, encoding))
    format = format or _guess(head, name)
    announce([f"{name} as {ANNOTATIONS[format]}"])
    if format == "bio":
        return columns.read_columns(lines, head, name)
    if format == "json":
        return read_json_spans(lines, name, is_raw)
    return (inline_tags.InlineTags(number, line, is_raw) for number, line in enumerate(lines, 1))


def _given_links(record: Record, sides: list[Text], name: str) -> Posteriors:
    posteriors = to_alignments([record]).mean().at(0)
    lengths = [len(side.tokens) for side in sides]
    for i, j in posteriors:
        if i >= lengths[0] or j >= lengths[1]:
            cause = f"the link {i}-{j} is past the {lengths[0]} and {lengths[1]} tokens of its pair"
            raise error_at(name, record.line, f"{cause}; check --side, and give --tokenize if the aligner had it")
    return posteriors


def _found_links(model: Model, sides: list[Text], name: str, line: int) -> Posteriors:
    try:
        return (
            model.align_pair(sides[1].tokens, sides[0].tokens).posteriors if all(side.tokens for side in sides) else {}
        )
    except RetrainError as error:
        logger.warning("%s", error_at(name, line, str(error)))
        return {}


def _in_step(inputs: list[tuple[str, Iterator[Any]]]) -> Iterator[tuple[Any, ...]]:
    """Yield an item of each named file for each pair. Blank lines may follow the last pair."""
    for done, items in enumerate(zip_longest(*(items for _, items in inputs))):
        if all(item is not None for item in items):
            yield items
        elif items[1] or (items[0] and items[0].text.tokens):
            name = next(name for (name, _), item in zip(inputs, items, strict=True) if item is None)
            raise RetrainError(f"{name} is short: it has only {done:,} sentences; every file needs one for each pair")


def project(
    annotations: PathLike,
    text: PathLike,
    destination: PathLike,
    *,
    links: LinkFile | LinkLists | None = None,
    model: Model | None = None,
    side: str = "source",
    tokenize: bool = False,
    scores: PathLike | None = None,
    format: str | None = None,
    encoding: str = "utf-8",
) -> None:
    """Carry annotations over to the other side of each pair, in their own format, as `retrain project` does.

    Args:
        annotations: A file of one side's sentences, as BIO columns, JSON lines with spans, or text with inline tags.
        text: A file of the other side, a sentence a line.
        destination: The path to write, or "-" for standard output.
        links: The links: a path, a `LinkFile` of links or posteriors, or one item for each pair.
        model: A trained model, which finds the links in their place.
        side: Whether the annotations are on the "source" of the links or on their "target".
        tokenize: Whether the text is raw. A model that was trained on raw text says so itself.
        scores: Where to write a line for each pair, with the confidence of each span. One that was lost has 0.
        format: "bio", "json" or "tags", in place of the guess.
        encoding: The encoding of both files.
    """
    check_choice("side", side, DIRECTIONS)
    check_choice("format", format, ANNOTATIONS)
    if (links is None) == (model is None):
        raise RetrainError("give one of --links, --matrix and --load-model")
    file = None if links is None else link_file("links", links)
    check_outputs([destination, scores], paths_of([annotations, text, file.source if file else None]))
    is_raw = tokenize or bool(model and model._trained.tokenizes)
    aligner = without_trees(model) if model else None
    inputs: list[tuple[str, Iterator[Any]]] = [
        (name_of(annotations), _annotations(annotations, format, is_raw, encoding)),
        (name_of(text), _lines(text, encoding)),
    ]
    inputs += [(name_of(file.source), sound_records(file.open()))] if file else []
    spans = lost = 0
    with ExitStack() as stack:
        written = [stack.enter_context(output(path)) for path in (destination, scores) if path]
        for annotated, line, *record in _in_step(inputs):
            other = text_of(line, is_raw)
            sides = [annotated.text, other] if side == "source" else [other, annotated.text]
            if aligner:
                posteriors = _found_links(aligner, sides, name_of(annotations), annotated.line)
            else:
                posteriors = _given_links(record[0], sides, inputs[2][0])
            turned = posteriors if side == "source" else {(j, i): p for (i, j), p in posteriors.items()}
            projected, confidences = annotated.project(other, turned)
            for stream, content in zip(written, (projected, " ".join(map("{:g}".format, confidences))), strict=False):
                stream.write(f"{content}\n".encode())
            spans, lost = spans + len(confidences), lost + confidences.count(0)
    logger.info("%s", f"projected {spans - lost:,} of {spans:,} spans; {lost:,} found no free place by their links")
