"""Reading gold links."""

from retrain.base.errors import RetrainError
from retrain.corpus.link_files import LinkReader, sound_records, to_alignments
from retrain.data.cells import leaf_of, word_of
from retrain.data.matrix import Matrices


def read_gold(file: LinkReader) -> Matrices:
    """Sure links are ones, and possible links POSSIBLE."""
    records = list(sound_records(file))
    while records and records[-1].blank:
        records.pop()
    gold = to_alignments(records).matrices
    if not (gold.p == 1).any():
        raise RetrainError(f"{file.name}: the gold has no sure link; write sure links as i-j")
    if not (file.one_based or file.is_naacl) and word_of(gold.cells).all() and leaf_of(gold.cells).all():
        raise RetrainError(f"{file.name}: index 0 never occurs, so the gold looks 1-based; give --gold-one-based")
    return gold


def check_gold_length(gold: Matrices | None, pairs: int) -> None:
    if gold and gold.rows > pairs:
        raise RetrainError(f"the corpus is short: it has {pairs} pairs but the gold has {gold.rows} lines")
