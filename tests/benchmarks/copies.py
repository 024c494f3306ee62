"""A large corpus like kyoto: kyoto itself, and changed copies.

In each copy, 30% of the words outside the 1,000 most frequent get a new spelling, so the vocabulary grows. Each pair
also loses one leaf and one word and has two neighbouring words exchanged, so the grammar grows.
"""

import re
from collections import Counter
from itertools import chain, count, islice
from random import Random

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from xopen import xopen

from measure import leaves, lines, write


def _changed_copy(pairs, rare, number):
    random = Random(number)
    renamed = {word: f"{word[0]}{number}{word[1:]}" for word in rare if random.random() < 0.3}
    for tree, string in pairs:
        if spare := [*re.finditer(r"(?<=\)) \([^ ()]+ [^ ()]+\)", tree)]:
            gone = random.choice(spare)
            tree = tree[: gone.start()] + tree[gone.end() :]
        words = [renamed.get(word, word) for word in string.split(" ")]
        if len(words) > 3:
            del words[random.randrange(len(words))]
            at = random.randrange(len(words) - 1)
            words[at : at + 2] = words[at + 1], words[at]
        yield re.sub(r"(?<= )[^ ()]+(?=\))", lambda leaf: renamed.get(leaf[0], leaf[0]), tree), " ".join(words)


def write_corpus(shared, times):
    """Return the options that name its files."""
    trees, strings = (list(lines(shared / "corpora" / "kyoto" / f"{side}.txt.gz")) for side in ("trees", "strings"))
    frequency = Counter(word for line in (*map(leaves, trees), *strings) for word in line.split(" "))
    pairs, rare = list(zip(trees, strings, strict=True)), [word for word, _ in frequency.most_common()[1000:]]
    copies = chain.from_iterable(_changed_copy(pairs, rare, number) for number in count(1))
    trees, strings = zip(*islice(chain(pairs, copies), round(times * len(pairs))), strict=True)
    return "--trees", write("trees", trees), "--strings", write("strings", strings)


def write_plain_corpus(shared, pairs, name):
    """The same as plain text in two .zst files, made with arrays, which is quick enough for millions of pairs."""
    trees, strings = (lines(shared / "corpora" / "kyoto" / f"{side}.txt.gz") for side in ("trees", "strings"))
    for side, text in (("source", strings), ("target", map(leaves, trees))):
        split = pc.split_pattern(pa.array(list(text)), " ")
        start, coded = split.offsets.to_numpy(), split.flatten().dictionary_encode()
        words, tokens = coded.dictionary, coded.indices.to_numpy()
        is_rare = np.argsort(np.argsort(-np.bincount(tokens), kind="stable")) >= 1000
        first, rest = pc.utf8_slice_codeunits(words, 0, 1), pc.utf8_slice_codeunits(words, 1)
        long = np.flatnonzero(np.diff(start) > 3)
        with xopen(f"{name}.{side}.zst", "wb", compresslevel=1, threads=0) as file:
            for number, done in enumerate(range(0, pairs, len(split))):
                random, spelled, own, offsets = np.random.default_rng(number), words, tokens.copy(), start
                if number:
                    is_renamed = is_rare & (random.random(len(words)) < 0.3)
                    spelled = pc.if_else(is_renamed, pc.binary_join_element_wise(first, str(number), rest, ""), words)
                    at, gone = (random.integers(start[long], start[long + 1] - 1) for _ in range(2))
                    if side == "source":
                        own[at], own[at + 1] = own[at + 1], own[at]
                    own, offsets = np.delete(own, gone), (start - np.searchsorted(gone, start)).astype(np.int32)
                joined = pc.binary_join(pa.ListArray.from_arrays(offsets, spelled.take(own)), " ")[: pairs - done]
                file.write("\n".join([*joined.to_pylist(), ""]).encode())
    return "--source", f"{name}.source.zst", "--target", f"{name}.target.zst"
