"""Formats that are not read. They are recognised so that they are not taken for text."""

import re

from retrain.corpus.formats.interface import FOREIGN, FirstLines, Format


def _is_json(sample: FirstLines) -> bool:
    if len(sample.filled) > 1 and sample.first in ("[", "{"):
        return re.match(r'\s*(\{|".*":)', sample.filled[1]) is not None
    return sample.mostly(re.compile(r'\[?\s*\{\s*"[^"]*"\s*:.*').fullmatch, 0.9)


FORMATS = (Format("json", FOREIGN, "JSON", _is_json),)
