"""Text that is raw, though the user has not said so."""

import re
from collections.abc import Sequence

from retrain.base.errors import RetrainError
from retrain.corpus.entities import decode_entities
from retrain.corpus.formats.interface import InputFile
from retrain.corpus.purpose import AS_TOKENS, GIVEN, INSIDE, MATCHED, SHOWN, TOKENISED, WHOLE

_JUDGED = 200
_UNSPACED = (
    (re.compile("[\u3041-\u309f\u3400-\u9fff]"), 5),
    (re.compile("[\u0e01-\u0eff\u1000-\u109f\u1780-\u17ff]"), 16),
)
"""Scripts without blanks between words, each with a number of its letters that few words exceed."""
_ATTACHED = re.compile(r"[^\W\d_]{2}(?:[,;\u060c](?= )|[.?!\u061f\u3002]$)|\w[\u0964]$")
_APART = re.compile(r" (?:[,;\u060c](?= )|[.?!\u061f\u0964\u3002]$)")


def is_unsegmented(lines: Sequence[str]) -> bool:
    """Whether most letters of a script without blanks stand in tokens that are too long to be words."""
    tokens = [token for line in lines[:_JUDGED] if not line.isascii() for token in line.split(" ")]
    for script, longest in _UNSPACED:
        counts = [len(script.findall(token)) for token in tokens]
        if 2 * sum(count for count in counts if count > longest) > sum(counts) > len(lines[:_JUDGED]):
            return True
    return False


def _attached_punctuation(lines: Sequence[str]) -> int:
    """Return how often punctuation touches its word, if that is the rule in these lines, and else 0."""
    lines = list(map(decode_entities, lines[:_JUDGED]))
    attached, apart = (sum(len(pattern.findall(line)) for line in lines) for pattern in (_ATTACHED, _APART))
    return attached if attached > 4 * apart and 3 * attached > len(lines) else 0


def cut_of(file: InputFile, lines: Sequence[str], is_named: bool, key: str, is_prose: bool = False) -> str:
    """Return how to cut a file of text that starts with these lines, or refuse it.

    `key` names it in --read-as, and `is_prose` says that its format never has tokens.
    """
    purpose = file.reading.purpose
    trained = purpose.cuts[file.role == "trees"]
    is_fixed = purpose.tokens == GIVEN or is_named or file.reading.force
    if trained in (INSIDE, TOKENISED) and purpose.tokens == MATCHED:
        return TOKENISED
    if trained == INSIDE and purpose.tokens != GIVEN:
        return INSIDE
    if is_unsegmented(lines):
        if purpose.tokens == SHOWN and not (is_named and trained != TOKENISED):
            return TOKENISED
        if is_named or file.reading.force:
            return WHOLE
        remedy = "cut it as the corpus was" if purpose.tokens == MATCHED else "give --tokenize"
        cause = "has no blanks between its words, so whole phrases would count as one"
        raise _refusal(file, cause, remedy, key)
    if trained == TOKENISED and purpose.tokens != GIVEN:
        return TOKENISED if purpose.tokens == SHOWN else INSIDE
    attached = _attached_punctuation(lines)
    if trained == WHOLE or (attached and is_fixed):
        return WHOLE
    if purpose.tokens == MATCHED:
        if attached > 1:
            raise _refusal(file, "is raw, and the table's corpus was tokenised", "cut it as that was", key)
        return AS_TOKENS
    if is_prose and purpose.tokens == SHOWN and not is_fixed:
        return TOKENISED
    return INSIDE if attached else AS_TOKENS


def _refusal(file: InputFile, cause: str, remedy: str, key: str) -> RetrainError:
    subject = {"strings": "the source", "trees": "the target"}.get(key, "the text")
    return RetrainError(f"{file.name}: {subject} {cause}; {remedy}, or --read-as {key}=tokens if these are its tokens")
