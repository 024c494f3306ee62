"""Reading gold links, and finding the pairs that they are for."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from retrain.base.arrays.ragged import Array
from retrain.base.errors import RetrainError, error_at
from retrain.corpus.link_files import LinkReader, sound_records, to_alignments
from retrain.corpus.validation.ids import NO_ID
from retrain.corpus.validation.numbering import lacks_index_0
from retrain.data.matrix import Matrices, collect


class Gold(NamedTuple):
    """A file of gold links. Sure links are ones, and possible links POSSIBLE. A pair with an empty row has no gold."""

    name: str
    links: Matrices
    ids: Array
    """By row: the id that the file gives it, or NO_ID."""
    is_named: bool
    """Whether the user named its format, and so says that it is for the first lines whatever its ids."""

    def _places(self, ids: Sequence[int], owner: str) -> Array:
        """Return the pair of each row, from 0. `ids` are those of the file `owner`, if it has any."""
        rows = np.arange(self.links.rows)
        numbered = np.flatnonzero(self.ids != NO_ID)
        if not len(numbered):
            return rows
        starts = self.ids[numbered] - numbered
        is_in_step = bool((starts == starts[0]).all())
        if is_in_step and (not ids or {int(starts[0]), ids[0]} <= {0, 1}):
            may_be_later = starts[0] > (ids[0] if ids else 1) and len(rows) != len(ids)
            if may_be_later and not self.is_named:
                cause = f"its ids start at {starts[0]}, and {owner} has {f'ids from {ids[0]}' if ids else 'none'}"
                remedy = f"if it is for the first lines, give --read-as {self.name}=numbered-links"
                raise error_at(self.name, 1, f"{cause}; {remedy}, and else a blank line for each pair before it")
            return rows
        if not ids:
            row = int(numbered[np.argmax(starts != starts[0])])
            cause = f"the ids skip or go back, and {owner} has none to match them with"
            raise error_at(self.name, row + 1, f"{cause}; give each pair one line, which is blank if it has no gold")
        place_of = {own_id: place for place, own_id in reversed(list(enumerate(ids)))}
        for row in np.flatnonzero(has_gold(self.links)).tolist():
            if self.ids[row] == NO_ID or (place := place_of.pop(self.ids[row], None)) is None:
                cause = f"the line's id is missing, repeated, or not in {owner}"
                raise error_at(self.name, row + 1, f"{cause}; give gold for those lines, with their ids")
            rows[row] = place
        return rows

    def by_pair(self, ids: Sequence[int], owner: str = "the corpus") -> Matrices:
        """Return a row for each pair, up to the last with gold. Rows are matched by their ids if both sides have
        them.
        """
        places = np.repeat(self._places(ids, owner), np.diff(self.links.start))
        return collect(int(places.max()) + 1, places, self.links.cells, self.links.p)

    def for_corpus(self, ids: Sequence[int], pairs: int) -> Matrices:
        """Return `by_pair` for a corpus with so many pairs, which must have all those of the gold."""
        links = self.by_pair(ids)
        if links.rows > pairs:
            raise RetrainError(f"the corpus is short: it has {pairs} pairs but the gold has {links.rows} lines")
        return links


def has_gold(links: Matrices) -> Array:
    """Return, for each row, whether it has gold. A blank line stands for a pair that nobody has aligned."""
    return np.diff(links.start) > 0


def read_gold(file: LinkReader) -> Gold:
    records = list(sound_records(file, file.name))
    gold = to_alignments(records).matrices
    if not (gold.p == 1).any():
        raise RetrainError(f"{file.name}: the gold has no sure link; write sure links as i-j")
    if not (file.one_based or file.is_naacl or file.opened.is_named) and lacks_index_0(gold):
        raise RetrainError(f"{file.name}: index 0 never occurs, so the gold looks 1-based; give --gold-one-based")
    ids = np.array([NO_ID if record.id is None else record.id for record in records])
    return Gold(file.name, gold, ids, file.opened.is_named)
