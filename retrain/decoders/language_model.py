"""Checking that a language model spells words as the table does."""

import mmap
import shlex
from collections.abc import Sequence
from itertools import dropwhile, islice, takewhile
from pathlib import Path

import numpy as np

from retrain.base.errors import RetrainError, excerpt
from retrain.base.files.lines import read_lines
from retrain.data.escapes import unescape
from retrain.decoders.conversion import word_escape
from retrain.engine.session import Session

_KENLM = b"mmap lm http://kheafield.com/code"
_WORDS = 300
_MOST_MISSING = 0.1


def common_output_words(session: Session, decoder: str, into_trees: bool) -> list[str]:
    """Return the commonest words of a sample of the output side, as the decoder will write them."""
    shards = (session.tasks()[index].shard() for index in session.sample(0))
    counts = np.bincount(np.concatenate([(each.target if into_trees else each.source).values for each in shards]))
    common = np.argsort(-counts, kind="stable")[: min(_WORDS, np.count_nonzero(counts))]
    return list(map(word_escape(decoder), session.vocabulary.decode(common)))


def _known_words(path: Path, wanted: set[str]) -> set[str] | None:
    """Return which of the wanted words an ARPA file or a binary of KenLM has, or None if the file does not tell."""
    with open(path, "rb") as file:
        if file.read(len(_KENLM)) == _KENLM:
            with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
                # The vocabulary ends the file, and starts with this word.
                start = content.rfind(b"<unk>\0")
                return wanted.intersection(content[start:].decode(errors="replace").split("\0")) if start > 0 else None
    try:
        unigrams = islice(dropwhile("\\1-grams:".__ne__, read_lines(path)), 1, None)
        rows = (line.replace("\t", " ").split(" ") for line in takewhile(lambda line: line[:1] != "\\", unigrams))
        words = {row[1] for row in rows if len(row) > 1}
    except RetrainError:
        return None
    return wanted & words if words else None


def check_spelling(path: Path, output_words: Sequence[str], folder: Path) -> None:
    """Raise an error if the model lacks many of the table's common words, or has one of them under other escapes."""
    if not (output_words and path.is_file()):
        return
    others = {word: {unescape(word), word_escape("moses")(word)} - {word} for word in output_words}
    known = _known_words(path, set(output_words).union(*others.values()))
    if known is None:
        return
    missing = [word for word in output_words if word not in known]
    respelled = [(word, other) for word in missing for other in sorted(others[word] & known)]
    if respelled:
        cause = f"the table writes {excerpt(respelled[0][0])} where this model has {excerpt(respelled[0][1])}"
    elif len(missing) > _MOST_MISSING * len(output_words):
        cause = f"this model lacks {len(missing)} of the table's {len(output_words)} commonest words"
        cause += f", such as {excerpt(missing[0])}"
    else:
        return
    raise RetrainError(f"{path}: {cause}; {training_advice(folder)}, or give --force")


def training_advice(folder: Path) -> str:
    return f"train the language model on the output of `{shlex.join(['retrain', 'prepare', str(folder)])} TEXT --as lm`"
