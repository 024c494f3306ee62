"""Projecting annotations from one side of a corpus onto the other."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack
from typing import Any

from retrain.api.arguments import LinkLists, link_file
from retrain.api.model import Model, for_plain_text
from retrain.base import limits
from retrain.base.checks import check_choice
from retrain.base.errors import RetrainError, error_at
from retrain.base.files.output import PathLike, check_outputs, output
from retrain.corpus.inputs import LinkFile, paths_of
from retrain.corpus.lines import OVERSIZE, name_of, read_lines
from retrain.corpus.link_files import sound_records
from retrain.corpus.problems import ProblemLog, Summary
from retrain.engine.runner import open_runner
from retrain.links.projection.opening import open_annotations
from retrain.links.settings import ANNOTATIONS, DIRECTIONS
from retrain.models.settings import THRESHOLD
from retrain.pipeline.feeders import Feeder
from retrain.pipeline.projection import Projection, project_by_links, project_by_model

logger = logging.getLogger(__name__)


def _lines(path: PathLike, encoding: str) -> Iterator[str]:
    for number, line in enumerate(read_lines(path, encoding), 1):
        if line == OVERSIZE:
            raise error_at(name_of(path), number, f"over {limits.LINE_CHARACTERS:,} characters; split the line")
        yield line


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
    name = name_of(annotations)
    feeder = Feeder(aligner._for(0), name) if aligner else None
    opened = open_annotations(_lines(annotations, encoding), name, format, is_raw)
    names = [name, name_of(text)]
    files: list[Iterator[Any]] = [opened.entries, _lines(text, encoding)]
    if file:
        reader = file.open()
        names.append(reader.name)
        files.append(sound_records(reader, reader.name))
    threshold = (model and model._trained.settings.threshold) or THRESHOLD
    job = Projection(names, opened.read, is_raw, side == "source", threshold)
    problems = ProblemLog()
    pairs = spans = lost = 0
    with ExitStack() as stack:
        runner = stack.enter_context(open_runner(None))
        written = stack.enter_context(output(destination))
        written_scores = stack.enter_context(output(scores)) if scores else None
        if feeder:
            batches = project_by_model(job, files, feeder, runner, problems)
        else:
            batches = project_by_links(job, files, runner)
        for batch in batches:
            written.write(batch.text)
            if written_scores:
                written_scores.write(batch.scores)
            pairs, spans, lost = pairs + batch.pairs, spans + batch.spans, lost + batch.lost
    summary = problems.summarise(pairs, "aligned") if aligner else problems.summary(pairs)
    logger.info("%s", f"projected {spans - lost:,} of {spans:,} spans; {lost:,} found no free place by their links")
    return summary
