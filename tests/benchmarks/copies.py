"""A large corpus like kyoto: kyoto itself, and changed copies.

In each copy, 30% of the words outside the 1,000 most frequent get a new spelling, so the vocabulary grows. Each pair
also loses one leaf and one word and has two neighbouring words exchanged, so the grammar grows.
"""

import re
from collections import Counter
from itertools import chain, count, islice
from random import Random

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
