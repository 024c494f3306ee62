"""Telling that two files of links for the same pairs count differently: from 1 and from 0, or with swapped sides."""

from itertools import product
from typing import NamedTuple

import numpy as np

from retrain.corpus.link_files import LinkReader
from retrain.data.cells import source_of, target_of, to_cell
from retrain.data.matrix import Matrices

_GAIN, _FEWEST_GAINED, _LEAST_SHARED = 1.2, 3, 0.3
"""Another reading must agree on so many times as many links, on so many more, and on this share of them."""


class Misfit(NamedTuple):
    """How two files would have to be read to agree."""

    is_swapped: bool
    from_one: int | None
    """Which of the two counts from 1."""


def lacks_index_0(links: Matrices) -> bool:
    return bool(source_of(links.cells).all() and target_of(links.cells).all())


def misfit_of(files: tuple[LinkReader, LinkReader], links: tuple[Matrices, Matrices]) -> Misfit | None:
    """Return the other reading under which the files agree clearly better, if there is one.

    What the user has said of a file is not doubted.
    """

    def shared(misfit: Misfit) -> int:
        both = links[0], links[1].transposed() if misfit.is_swapped else links[1]
        return len(
            np.intersect1d(*(each.keys() - to_cell(1, 1) * (n == misfit.from_one) for n, each in enumerate(both)))
        )

    swaps = [False] if any(file.opened.is_named for file in files) else [False, True]
    is_open = (not (file.one_based or file.is_naacl or file.is_giza or file.opened.is_named) for file in files)
    bases = [None, *(number for number, each in enumerate(is_open) if each)]
    straight, *_ = found = {each: shared(each) for each in map(Misfit._make, product(swaps, bases))}
    best = max(found, key=found.__getitem__)
    # Links along the diagonal agree nearly as well when they are shifted along it.
    is_plain = best.from_one is not None and lacks_index_0(links[best.from_one])
    least = found[straight] + 1 if is_plain else max(_GAIN * found[straight], found[straight] + _FEWEST_GAINED)
    return best if found[best] >= max(least, _LEAST_SHARED * min(len(each.cells) for each in links)) else None
