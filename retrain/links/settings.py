"""Choices and defaults that the command line names before any compiled code is loaded."""

HEURISTICS = ("intersection", "union", "grow", "grow-diag", "grow-diag-final", "grow-diag-final-and")
SPAN_PHRASE = 3
SPAN_BEAM = 32
SPAN_DISTORTION = 0.5


DIRECTIONS = ("source", "target")


ANNOTATIONS = {"bio": "BIO columns", "json": "JSON with spans", "tags": "text with inline tags", "tmx": "TMX or XLIFF"}
