"""Files that number their sentences: what their gaps and their order say."""

from collections.abc import Iterable, Iterator

from retrain.corpus import problems
from retrain.corpus.sentences import Sentence

_LONGEST_GAP = 1_000_000


class LineError(Exception):
    """Carries a line's number and what is wrong with it to the code that knows the file's name."""


def in_numbered_order(sentences: Iterable[Sentence]) -> Iterator[Sentence]:
    """Give each number that a parser skipped a failed parse, and refuse numbers that are out of order.

    The numbers may start again from the first, as they do where the outputs of several runs were joined.
    """
    first = previous = None
    for sentence in sentences:
        number = sentence.id
        if number is not None and previous is not None:
            starts_again = number <= 1 and first is not None and first <= 1
            if not (starts_again or 0 < number - previous <= _LONGEST_GAP):
                cause = f"sentence {number} follows sentence {previous}; join the parser's files in order"
                raise LineError(sentence.line, cause)
            for skipped in range(previous + 1, number):
                detail = f"the parser skipped sentence {skipped}, as it does a blank line; parse it, or remove the pair"
                yield Sentence(sentence.line, ("",), fault=(problems.FAILED_PARSE, detail), id=skipped)
        first = number if first is None else first
        previous = number
        yield sentence
