"""Jobs on link files alone, which stream and need no corpus: matrices, and symmetrisation."""

import logging
from collections.abc import Iterator, Sequence

from retrain.base.arrays.ragged import owners
from retrain.base.errors import RetrainError, error_at
from retrain.corpus.formats.link_lines import Record
from retrain.corpus.link_files import LinkReader, sound_records, to_alignments
from retrain.corpus.validation.numbering import lacks_index_0, misfit_of
from retrain.corpus.validation.parallel import records_in_step
from retrain.data.matrix import Matrices, format_matrices
from retrain.data.shard import SHARD_PAIRS, Alignments, pool_alignments
from retrain.links.symmetrize import combine_nbest, symmetrize

logger = logging.getLogger(__name__)

_FEWEST_LINKS = 20
"""So many links without the index 0 count from 1."""


def _first_links(file: LinkReader) -> Matrices:
    """Return the links of the lines from which its format was told."""
    opened = file.opened._replace(lines=iter(file.opened.sample.lines))
    return to_alignments(list(opened.records())).mean()


def _count_alike(files: Sequence[LinkReader]) -> None:
    """Have every file read from 0, and with its sides in the order of the first. GIZA++'s and NAACL's say their own."""

    def lower(file: LinkReader) -> None:
        logger.info("%s: its links count from 1, and are read so", file.name)
        file.one_based, file.opened = True, file.opened.changed(one_based=True)

    files = [file for file in files if not (file.is_giza or file.is_naacl)]
    for file in files:
        links = _first_links(file)
        if len(links.cells) >= _FEWEST_LINKS and lacks_index_0(links) and not (file.one_based or file.opened.is_named):
            lower(file)
    for file in files[1:]:
        if misfit := misfit_of((files[0], file), (_first_links(files[0]), _first_links(file))):
            if misfit.from_one is not None:
                lower((files[0], file)[misfit.from_one])
            if misfit.is_swapped:
                logger.info("%s: its sides are swapped beside %s, and are turned back", file.name, files[0].name)
                file.opened = file.opened.changed(is_swapped=not file.opened.file.is_swapped)


def _batches(files: Sequence[LinkReader]) -> Iterator[list[Sequence[Record]]]:
    """Without a corpus, a blank line at the end is a pair without links, as long as every file has it."""
    _count_alike(files)
    for columns in records_in_step([file.opened for file in files], SHARD_PAIRS, keep_blank_end=True):
        yield [list(sound_records(records, file.name)) for file, records in zip(files, columns, strict=True)]


def pooled(files: Sequence[LinkReader], weights: Sequence[float]) -> Iterator[Alignments]:
    if len(files) > 1 and any(file.is_giza for file in files):
        raise RetrainError("a GIZA++ file does not say which way it runs; give both directions with --giza")
    for columns in _batches(files):
        yield pool_alignments([to_alignments(records) for records in columns], weights, len(columns[0]))


def _both_directions(forward: LinkReader, reverse: LinkReader) -> Iterator[tuple[Alignments, Alignments]]:
    """GIZA++ writes its second direction with the sides exchanged. Other aligners seldom do."""
    for first, second in _batches([forward, reverse]):
        if reverse.is_giza:
            second = [record.swapped() for record in second]
        known = [(a, b) for a, b in zip(first, second, strict=True) if a.sentences and b.sentences]
        # GIZA++ cuts some sentences short, and not alike in both directions.
        differing = [b for a, b in known if a.sentences != b.sentences]
        if 2 * len(differing) > len(known):
            cause = f"the sentences are not those of {forward.name} with the sides exchanged"
            raise error_at(reverse.name, differing[0].line, f"{cause}; give the two directions of one corpus")
        yield to_alignments(first), to_alignments(second)


def symmetrized(forward: LinkReader, reverse: LinkReader, heuristic: str) -> Iterator[Matrices]:
    for first, second in _both_directions(forward, reverse):
        yield symmetrize(first.matrices, second.matrices, heuristic)


def combined_nbest(forward: LinkReader, reverse: LinkReader, top: int, heuristic: str) -> Iterator[Alignments]:
    for first, second in _both_directions(forward, reverse):
        yield combine_nbest(first, second, top, heuristic)


def format_nbest(alignments: Alignments, first: int, target_first: bool) -> bytes:
    """Lines of `PAIR ||| LINKS ||| PROBABILITY`, for a batch that `first` pairs precede."""
    links = format_matrices(alignments.matrices.links(), False, target_first).decode().splitlines()
    rows = zip((first + owners(alignments.start)).tolist(), links, alignments.weight.tolist(), strict=True)
    return "".join("{} ||| {} ||| {:.9g}\n".format(*row) for row in rows).encode()
