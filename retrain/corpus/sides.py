"""Opening the files that hold the two sides of a corpus."""

from itertools import islice, tee
from operator import itemgetter

from retrain.base.errors import RetrainError, error_at
from retrain.base.files.lines import UNSPLIT, peek_filled
from retrain.corpus.formats.bitext import with_columns
from retrain.corpus.formats.interface import TREES, FirstLines, side_entries
from retrain.corpus.inputs import Corpus
from retrain.corpus.opening import Opened, identify, recognise, require_trees, with_escapes_settled
from retrain.corpus.parsing import parsed
from retrain.corpus.sentences import Reading

_WITHOUT_TREES = "parse it, or do without syntax: `retrain realign`, `retrain extract phrases`, `retrain check --plain`"


def open_sides(inputs: Corpus, reading: Reading) -> tuple[Opened | None, list[Opened]]:
    """Return the bitext, if there is one, and all that holds a side. The bitext's own two sides come first.

    Where the trees come from other files, the bitext's right side has the role "written". It is only compared with
    their leaves.
    """
    bitext = strings = known = None
    targets = len(inputs.trees) + len(inputs.kbest)
    if inputs.bitext:
        bitext, (left, right) = open_bitext(inputs, reading)
        known = "prose" if bitext.format.starts else None
        strings = identify(bitext.name, left, "strings", reading, known, side="left")
    elif inputs.strings:
        strings = recognise(inputs.strings, "strings", "words", reading)
    if inputs.parse and (len(inputs.trees) > 1 or inputs.kbest and not inputs.trees):
        raise RetrainError("--parse takes one file of text; give it with --target, or in a --bitext")
    expected = strings.known_length() if strings else None
    may_be_plain = not reading.need_trees and targets <= 1
    wanted = "words" if may_be_plain or inputs.parse or (reading.text_will_do and targets <= 1) else "trees"
    of_target = reading._replace(tokenize=True) if inputs.parse else reading
    parsers = [recognise(given, "trees", wanted, of_target, expected) for given in inputs.trees]
    if bitext and not targets:
        parsers = [identify(bitext.name, right._replace(wanted=wanted), "trees", of_target, known, side="right")]
    if inputs.parse:
        parsers = [parsed(parsers[0].changed(reading=reading), inputs.parse)]
    parsers += [recognise(given, "kbest", "kbest", reading, expected) for given in inputs.kbest]
    is_swapped = strings and strings.format.holds == TREES
    for parser in () if may_be_plain or (reading.text_will_do and targets <= 1 and not is_swapped) else parsers:
        require_trees(parser, "are --trees and --strings swapped?" if is_swapped else _WITHOUT_TREES)
    sides = [strings.for_words()] if strings else []
    if bitext and targets:
        sides.append(
            identify(bitext.name, right, "written", reading._replace(formats={}, unescape=False), known, "right")
        )
    sides += parsers
    if inputs.string_trees:
        sides.append(recognise(inputs.string_trees, "string-trees", "trees", reading, expected))
        require_trees(sides[-1])
    return bitext, with_escapes_settled(sides, reading.purpose.writes_table)


def open_bitext(inputs: Corpus, reading: Reading) -> tuple[Opened, list[FirstLines]]:
    """Return the bitext, and the first lines of each of its sides."""
    assert inputs.bitext is not None
    # The tabs at the end of a row count its empty cells.
    bitext = recognise(inputs.bitext, "bitext", "bitext", reading._replace(keeps_blanks=bool(inputs.columns)))
    if bitext.format.starts:
        bitext = bitext.changed(languages=inputs.columns and tuple(map(str, inputs.columns)))
    elif columns := inputs.columns:
        head, rows = peek_filled(bitext.lines)
        file, skipped = with_columns(bitext.file, FirstLines(head), columns, bitext.is_named)
        bitext = bitext._replace(file=file, lines=rows, skipped=skipped)
    lines, *copies = tee(bitext.lines, 4)
    first, left, right = (bitext._replace(lines=each) for each in copies)
    entries = list(islice(first.entries(), len(bitext.sample.lines)))
    sources = side_entries(entries, bitext.file.read(entries), 0)
    faulty = [(line, text[1:]) for line, text in sources if text.startswith(UNSPLIT)]
    if 2 * len(faulty) > sum(bool(text) for _, text in sources):
        number, cause = faulty[0]
        raise error_at(bitext.name, number, f"{cause}. Most lines are so; a --bitext has two sides around ||| or a tab")
    heads = [peek_filled(map(itemgetter(side), each.records()))[0] for side, each in enumerate((left, right))]
    return bitext._replace(lines=lines), list(map(FirstLines, heads))
