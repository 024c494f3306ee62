"""Projecting annotations from one side of a corpus onto the other."""

import codecs
import logging
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, nullcontext
from typing import Any

from retrain.api.arguments import LinkLists, link_file
from retrain.api.model import Model
from retrain.base import limits
from retrain.base.checks import check_choice, check_count
from retrain.base.errors import RetrainError
from retrain.base.files.lines import name_of, open_text
from retrain.base.files.output import STANDARD_STREAM, PathLike, check_outputs, output
from retrain.corpus.inputs import LinkFile, paths_of
from retrain.corpus.link_files import sound_records
from retrain.corpus.opening import announce, check_formats
from retrain.corpus.problems import LEFT_AS_IT_IS, LEFT_OUT, ProblemLog, Summary
from retrain.corpus.purpose import AS_TOKENS, GIVEN, INSIDE, SHOWN, TOKENISED, WHOLE, Purpose
from retrain.corpus.sentences import Reading
from retrain.engine.runner import open_runner
from retrain.links.settings import ANNOTATIONS, DIRECTIONS
from retrain.models.kinds import TEXT
from retrain.models.settings import THRESHOLD, Training
from retrain.pipeline.applier import Applier
from retrain.pretrained.reference import files_of, open_encoders
from retrain.pretrained.settings import Encoders
from retrain.projection.annotations import AnnotationFile, Tokenising
from retrain.projection.batches import ProjectedBatch, Projection, batches_of
from retrain.projection.found_links import project_after_training, project_by_model
from retrain.projection.given_links import project_by_links
from retrain.projection.opening import open_annotations
from retrain.projection.translations import open_translations

logger = logging.getLogger(__name__)

_MOST_WARNINGS = 100


def project(
    annotations: PathLike,
    text: PathLike | None,
    destination: PathLike,
    *,
    links: LinkFile | LinkLists | None = None,
    model: Model | None = None,
    encoder: Encoders = None,
    side: str = "source",
    tokenize: bool = False,
    scores: PathLike | None = None,
    format: str | None = None,
    text_format: str | None = None,
    languages: Sequence[str] | None = None,
    max_length: int | None = None,
    set_aside: PathLike | None = None,
    encoding: str = "utf-8",
    jobs: int | None = None,
    force: bool = False,
    fields: Sequence[str] = (),
) -> Summary:
    """Carry annotations over to the other side of each pair, in their own format, as `retrain project` does.

    Without `links` and without a `model`, it aligns the two sides itself.

    Args:
        annotations: A file of one side's sentences: columns of tags, JSON, text with inline tags, TMX or XLIFF.
        text: A file of the other side, as `align` reads it. None for TMX and XLIFF, which have both sides.
        destination: The path to write, or "-" for standard output.
        links: The links: a path, a `LinkFile` of links or posteriors, or one item for each pair.
        model: A trained model, which finds the links.
        encoder: A pretrained encoder, or two, with which to align the two sides.
        side: Whether the annotations are on the "source" of the links or on their "target".
        tokenize: Whether the text is raw. A model that was trained on raw text says so itself.
        scores: Where to write a line for each pair, with the confidence of each span. One that was lost has 0.
        format: "bio", "json", "tags" or "tmx", in place of the guess.
        text_format: The name of the format of `text`, in place of the guess.
        languages: For TMX and XLIFF: the code of the language that has the tags, and of the one that is to get them.
        max_length: Pairs are cut to at most so many tokens a side. By default the model's limit, or 400.
        set_aside: Where to list every pair that got no links, lost a span or was left as it is, with its reason.
        encoding: The encoding of both files.
        force: Whether to go on though the files seem out of step, swapped, or unsuited to the model, or have too few
            pairs to learn from.
        fields: For JSON in a layout of your own: the path of the text, and that of each list of spans.
    """
    check_choice("side", side, DIRECTIONS)
    check_choice("format", format, ANNOTATIONS)
    check_count("max_length", max_length, most=limits.LONGEST_LENGTH)
    check_formats(formats := {"text": text_format} if text_format else {}, ["text"])
    if languages is not None and (isinstance(languages, str) or len(languages) != 2):
        raise RetrainError("--languages takes two codes, as in en,de")
    training = Training(model=TEXT, encoder=encoder, threshold=THRESHOLD)
    if (links is not None) + (model is not None) + bool(training.encoder) > 1:
        raise RetrainError("give at most one of --links, --matrix, --load-model and --encoder")
    file = None if links is None else link_file("links", links)
    inputs = paths_of([annotations, text, file.source if file else None])
    if list(map(str, inputs)).count(STANDARD_STREAM) > 1:
        raise RetrainError("only one input can be standard input (-)")
    models = model.loaded.files() if model else files_of(open_encoders(training.encoder))
    check_outputs([destination, scores, set_aside], [*inputs, *models])
    name = name_of(annotations)
    turning = f"give --side {'target' if side == 'source' else 'source'}"
    trained = model.loaded.model if model else None
    applier = Applier(model.loaded.for_plain_text(), Purpose(SHOWN), turning=turning) if model else None
    opened = open_annotations(open_text(annotations, encoding), format, languages, fields)
    # Where annotations count characters, no one sees the tokens by which the two sides are aligned.
    is_free = not (file or opened.has_tokens)
    trained_cut = trained.cuts[side == "source"] if trained else AS_TOKENS
    is_raw = tokenize or (trained.tokenizes if trained else is_free)
    purpose = Purpose(GIVEN if file else SHOWN, cuts=(trained_cut, trained_cut))
    reading = Reading(encoding, formats, unescape=False, tokenize=is_raw, purpose=purpose, force=force)
    names, files, cut = _open_others(opened, name, text, reading, file)
    is_raw |= is_free and (cut in (INSIDE, TOKENISED) or (opened.has_translations and trained_cut != WHOLE))
    threshold = trained.settings.threshold if trained else None
    job = Projection(
        names,
        opened.read,
        Tokenising(is_raw, is_raw or cut == TOKENISED, not file),
        side == "source",
        None if threshold == THRESHOLD else threshold,
        cut == INSIDE and not is_raw,
        force,
    )
    batches, problems = batches_of(files, opened.has_translations), ProblemLog()
    max_length = max_length or (trained.max_length if trained else limits.DEFAULT_LENGTH)
    with open_runner(jobs) as runner:
        if file:
            projected = project_by_links(job, batches, runner)
        elif applier:
            projected = project_by_model(job, batches, applier, max_length, runner, problems)
        else:
            projected = project_after_training(job, batches, training, max_length, runner, problems)
        with closing(projected):  # type: ignore[type-var]
            counts = _write(projected, opened, destination, scores, name, problems)
    summary = problems.summarise(counts["pairs"], "used" if file else "aligned", set_aside)
    spans, lost, left = (counts[each] for each in ("spans", "lost", LEFT_AS_IT_IS))
    also = f"; {left:,} targets were left as they are" * bool(left)
    also += f"; {counts[LEFT_OUT]:,} questions were left out" * bool(counts[LEFT_OUT])
    logger.info("%s", f"projected {spans - lost:,} of {spans:,} spans; {lost:,} found no place{also}")
    return summary


def _open_others(
    opened: AnnotationFile, name: str, text: PathLike | None, reading: Reading, links: LinkFile | None
) -> tuple[list[str], list[Iterator[Any]], str]:
    """Return the names and the entries of the annotations, the translations and any links, and the text's cut."""
    if opened.has_translations and text is not None:
        raise RetrainError(f"{name}: this is TMX or XLIFF, whose own targets get the tags; leave out {name_of(text)}")
    if text is None and not opened.has_translations:
        raise RetrainError(f"{name}: this is {opened.description}; give the file of the translations after it")
    names, files, told = [name, name], [opened.entries], [f"{name} as {opened.description}"]
    cut = AS_TOKENS
    if text is not None:
        translations, sentences = open_translations(text, reading)
        names[1], files, told = translations.name, [*files, sentences], [*told, str(translations)]
        cut = translations.file.cut
    if links:
        reader = links.open()
        names, files = [*names, reader.name], [*files, sound_records(reader, reader.name)]
    announce(told)
    return names, files, cut


def _write(
    batches: Iterable[ProjectedBatch],
    opened: AnnotationFile,
    destination: PathLike,
    scores: PathLike | None,
    name: str,
    problems: ProblemLog,
) -> Counter[str]:
    """Count the pairs, the spans, the lost ones, and each kind of problem. Each kind of warning is told once."""
    counts, warnings, first_places = Counter[str](), Counter[str](), dict[str, str]()
    with output(destination) as written, output(scores) if scores else nullcontext() as written_scores:

        def pieces() -> Iterator[Any]:
            for batch in batches:
                yield from batch.pieces
                if written_scores:
                    written_scores.write(batch.scores)
                problems.extend(batch.problems)
                counts.update(
                    (each.kind for each in batch.problems), pairs=len(batch.pieces), spans=batch.spans, lost=batch.lost
                )
                for warning, place in batch.warnings:
                    if warning in warnings or len(warnings) < _MOST_WARNINGS:
                        warnings[warning] += 1
                        first_places.setdefault(warning, place)

        for data in codecs.iterencode(opened.joined(pieces()), opened.encoding, "xmlcharrefreplace"):
            written.write(data)
    for warning, count in warnings.items():
        logger.warning("%s, %s%s: %s", name, first_places[warning], f" and {count - 1:,} more" * (count > 1), warning)
    return counts
