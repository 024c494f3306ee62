"""Projecting annotations from one side of a corpus onto the other."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack
from itertools import count, islice, tee, zip_longest
from typing import Any

from retrain.api.arguments import LinkLists, link_file, words_line
from retrain.api.model import Model, for_plain_text
from retrain.base import limits
from retrain.base.checks import check_choice
from retrain.base.errors import RetrainError, error_at
from retrain.base.files.output import PathLike, check_outputs, output
from retrain.corpus.batches import Batch, batch_of
from retrain.corpus.formats.link_lines import Record
from retrain.corpus.inputs import LinkFile, paths_of
from retrain.corpus.lines import OVERSIZE, name_of, peek_filled, read_lines
from retrain.corpus.link_files import sound_records, to_alignments
from retrain.corpus.opening import announce
from retrain.corpus.problems import EMPTY, ProblemLog, Summary
from retrain.corpus.reader import SHARD_PAIRS
from retrain.engine.runner import open_runner
from retrain.links.projection import columns, inline_tags
from retrain.links.projection.annotations import Annotated, Text, text_of
from retrain.links.projection.json_spans import read_json_spans
from retrain.links.projection.spans import Links, Posteriors
from retrain.links.settings import ANNOTATIONS, DIRECTIONS
from retrain.models.settings import THRESHOLD
from retrain.pipeline.feeders import Feeder
from retrain.pipeline.stages import AlignedBatch, Sink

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


def _found_links(model: Model, sides: Iterator[list[Text]], name: str, problems: ProblemLog) -> Iterator[Posteriors]:
    """A pair with an empty side has no links, which is no problem."""

    def batches() -> Iterator[Batch]:
        for first in count(0, SHARD_PAIRS):
            if not (pairs := [(words_line(a.tokens), words_line(b.tokens)) for a, b in islice(sides, SHARD_PAIRS)]):
                return
            yield batch_of(pairs, ("tokens", "tokens"), False, name, first)

    with open_runner(None) as runner:
        for done in Feeder(model._for(0), name).batches(batches(), Sink[AlignedBatch](), runner):
            problems.extend(each for each in done.findings.problems if each.kind != EMPTY)
            yield from map(done.value.aligned.posteriors.at, range(done.value.shard.pairs))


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
) -> Summary:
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
    aligner = for_plain_text(model) if model else None
    if aligner:
        aligner._for(0)
    name = name_of(annotations)
    inputs: list[tuple[str, Iterator[Any]]] = [
        (name, _annotations(annotations, format, is_raw, encoding)),
        (name_of(text), _lines(text, encoding)),
    ]
    if file:
        reader = file.open()
        inputs.append((reader.name, sound_records(reader, reader.name)))
    read: Iterator[Any] = ((annotated, text_of(line, is_raw), *rest) for annotated, line, *rest in _in_step(inputs))
    rows, ahead = tee(read)
    step = 1 if side == "source" else -1
    problems = ProblemLog()
    if aligner:
        found = _found_links(aligner, ([annotated.text, other][::step] for annotated, other in ahead), name, problems)
    else:
        found = (
            _given_links(record, [annotated.text, other][::step], reader.name) for annotated, other, record in ahead
        )
    threshold = (model and model._trained.settings.threshold) or THRESHOLD
    pairs = spans = lost = 0
    with ExitStack() as stack:
        written = [stack.enter_context(output(path)) for path in (destination, scores) if path]
        for posteriors, (annotated, other, *_) in zip(found, rows, strict=True):
            turned = posteriors if side == "source" else {(j, i): p for (i, j), p in posteriors.items()}
            projected, confidences = annotated.project(other, Links(turned, threshold))
            for stream, content in zip(written, (projected, " ".join(map("{:g}".format, confidences))), strict=False):
                stream.write(f"{content}\n".encode())
            pairs, spans, lost = pairs + 1, spans + len(confidences), lost + confidences.count(0)
    summary = problems.summarise(pairs, "aligned") if aligner else problems.summary(pairs)
    logger.info("%s", f"projected {spans - lost:,} of {spans:,} spans; {lost:,} found no free place by their links")
    return summary
