"""Formats that are not read. They are recognised so that they are taken neither for text nor for other trees."""

import re
from collections.abc import Callable
from functools import partial

from retrain.corpus.formats.interface import FOREIGN, FirstLines, Format
from retrain.corpus.formats.tree_text import lacks_labels, lacks_tags, numbers_its_leaves

_JUDGED = 50
_COLUMNS = "# global.columns"
_CONLLU = "ID FORM LEMMA UPOS XPOS FEATS HEAD DEPREL DEPS MISC"
_TO_CONLLU, _TO_BRACKETS = f"write the ten columns of CoNLL-U, {_CONLLU}", "convert it to Penn brackets or to CoNLL-U"


def _is_json(sample: FirstLines) -> bool:
    if len(sample.filled) > 1 and sample.first in ("[", "{"):
        return re.match(r'\s*(\{|".*":)', sample.filled[1]) is not None
    return sample.mostly(re.compile(r'\[?\s*\{\s*"[^"]*"\s*:.*').fullmatch, 0.9)


def _is_conllu_plus(sample: FirstLines) -> bool:
    return sample.first.startswith(_COLUMNS) and sample.first.partition("=")[2].split() != _CONLLU.split()


def _mostly(test: Callable[[str], object], share: float, fewest: int, sample: FirstLines) -> bool:
    first = FirstLines([line for line in sample.filled if line[0] != "#"][:_JUDGED])
    return sample.wanted in ("words", "trees", "kbest") and len(first.lines) >= fewest and first.mostly(test, share)


def _has(pattern: str, sample: FirstLines) -> bool:
    return any(map(re.compile(pattern).match, sample.filled[:_JUDGED]))


def _foreign(description: str, fits: Callable[[FirstLines], bool], remedy: str) -> Format:
    return Format(description, FOREIGN, description, fits, remedy=remedy)


JSON = _foreign("JSON", _is_json, "write each side to a file of its own, a sentence a line")
GETTEXT = _foreign(
    "gettext's PO",
    lambda sample: any(line.startswith('msgid "') for line in sample.lines),
    "convert it to XLIFF or TMX, as po2xliff and po2tmx of the Translate Toolkit do",
)
FORMATS = (
    JSON,
    GETTEXT,
    _foreign("CoNLL-U Plus", _is_conllu_plus, _TO_CONLLU),
    _foreign("CoNLL-2009", partial(_mostly, re.compile(r"[0-9]+(\t[^\t]+){12,}").fullmatch, 0.9, 1), _TO_CONLLU),
    _foreign("NeGra's export format", partial(_has, r"#BOS [0-9]"), _TO_BRACKETS),
    _foreign("TIGER's or Alpino's XML", partial(_has, r"\s*<(alpino_ds|terminals)\b"), _TO_BRACKETS),
    _foreign("CCGbank's AUTO format", partial(_has, r"\(<[TL] \S+ \S+ \S"), _TO_BRACKETS),
    _foreign(
        "discontinuous brackets with numbered leaves",
        partial(_mostly, numbers_its_leaves, 0.5, 1),
        "make the trees continuous, and write their words without numbers",
    ),
    _foreign(
        "brackets without labels",
        partial(_mostly, lacks_labels, 0.3, 1),
        "give every node a label and every word a tag, as in (X (X the) (X cat))",
    ),
    _foreign(
        "brackets with words that have no tags",
        partial(_mostly, lacks_tags, 0.5, 2),
        "give every word a tag, as in (NP (X the) (X cat))",
    ),
)
