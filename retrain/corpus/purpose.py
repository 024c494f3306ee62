"""What a job does with its corpus, as far as that settles what is right for doubtful input."""

from typing import NamedTuple

GIVEN, NUMBERED, SHOWN, MATCHED = "given", "numbered", "shown", "matched"
"""Whose tokens count. The user's links or gold have GIVEN them. The output has them NUMBERED and no more, or SHOWN
with their text or place. Or they are MATCHED against a table that exists.
"""
AS_TOKENS, WHOLE, INSIDE, TOKENISED = CUTS = "", "whole", "inside", "tokenised"
"""How a side is cut without --tokenize. It came AS_TOKENS, or else it is raw: its words are then kept WHOLE, or
tokenised INSIDE while links still count them, or TOKENISED.
"""


class Purpose(NamedTuple):
    tokens: str = GIVEN
    writes_table: bool = False
    has_scores: bool = False
    """Whether the output scores each pair, and so tells those that are no translations."""
    cuts: tuple[str, ...] = AS_TOKENS, AS_TOKENS
    """Those of the source and the target on which the model or the table was trained."""
    takes_documents: bool = False
    """Whether a pair of plain text may be over --max-length, since the job works on its sentence pairs alone."""


AS_GIVEN, FOR_LINKS, FOR_TABLE = Purpose(), Purpose(NUMBERED), Purpose(writes_table=True)
