"""SentencePiece models and Hugging Face's tokenizer.json. Each is loaded from its bytes, which travel with the job."""

import os
from collections.abc import Sequence
from functools import lru_cache
from itertools import accumulate
from pathlib import Path
from typing import Any, NamedTuple

from retrain.base.errors import RetrainError
from retrain.corpus.tokens.spelling import Spans
from retrain.pretrained.files import TOKENIZER, tokenizer_file
from retrain.pretrained.libraries import library


class Segmentation(NamedTuple):
    """One line in other units."""

    units: list[str]
    spans: Spans | None = None
    """Their characters, if the tokeniser tells them."""
    in_vocabulary: list[str] | None = None
    """The units as a model's vocabulary has them, if they differ."""


def model_bytes(name: str, is_sentencepiece: bool) -> bytes:
    path = Path(name, TOKENIZER) if os.path.isdir(name) and not is_sentencepiece else Path(name)
    if not (path.exists() or is_sentencepiece or os.path.isdir(name) or name.endswith(".json")):
        path = tokenizer_file(name)
    if not path.exists():
        raise RetrainError(f"{path}: no such file, which --output-tokens names")
    return path.read_bytes()


@lru_cache(4)
def _sentencepiece(content: bytes, name: str) -> Any:
    import sentencepiece

    try:
        model = sentencepiece.SentencePieceProcessor(model_proto=content)
        model.encode("")
    except (OSError, RuntimeError, ValueError):
        remedy = f"give it as hf:{name}" if content.lstrip()[:1] == b"{" else "give the .model or .spm file"
        raise RetrainError(f"{name}: this is not a SentencePiece model; {remedy}") from None
    return model


def sentencepiece_cuts(content: bytes, name: str, lines: Sequence[str]) -> list[Segmentation]:
    """An unknown piece is spelled as the text has it. A lexicon cannot name that, nor a piece NULL."""
    model = _sentencepiece(content, name)
    unknown = model.id_to_piece(model.unk_id())
    by_line = model.encode(list(lines), out_type=str, num_threads=1)
    lacking = {
        piece for piece in set().union(*by_line) if piece == "NULL" or model.piece_to_id(piece) == model.unk_id()
    }
    return [
        Segmentation(own, None, [unknown if piece in lacking else piece for piece in own] if lacking else None)
        for own in by_line
    ]


@lru_cache(4)
def _tokenizer(content: bytes, name: str) -> Any:
    tokenizers = library("tokenizers", "--output-tokens")
    try:
        tokenizer = tokenizers.Tokenizer.from_buffer(content)
    # The library raises plain Exceptions.
    except Exception as error:
        cause = f"this is no tokenizer.json ({str(error).splitlines()[0][:100]})"
        raise RetrainError(f"{name}: {cause}; for a SentencePiece model, write spm:{name}") from None
    tokenizer.no_truncation()
    tokenizer.no_padding()
    return tokenizer


def _spans(line: str, encoding: Any) -> Spans:
    """A piece of white space alone goes with the next character, and a special token that was added with none."""
    begins, ends = [], [0]
    is_in_text = False
    for (begin, end), sequence in zip(encoding.offsets, encoding.sequence_ids, strict=True):
        is_in_text |= sequence is not None
        if sequence is None:
            begin = end = len(line) * is_in_text
        else:
            while begin < len(line) and line[begin].isspace():
                begin += 1
            end = max(end, min(begin + 1, len(line)))
        begins.append(begin)
        ends.append(end)
    return list(accumulate(begins, max)), ends[1:]


def tokenizer_cuts(content: bytes, name: str, lines: Sequence[str], with_special: bool) -> list[Segmentation]:
    tokenizer, cuts = _tokenizer(content, name), []
    for line in lines:
        try:
            encoding = tokenizer.encode(line, add_special_tokens=with_special)
        except Exception as error:
            raise RetrainError(
                f"{name}: the tokeniser fails ({str(error).splitlines()[0][:100]}); give another"
            ) from None
        cuts.append(Segmentation(list(map(tokenizer.id_to_token, encoding.ids)), _spans(line, encoding)))
    return cuts
