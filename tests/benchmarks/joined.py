"""Corpora whose pairs are several lines each, and their links carried back to those lines."""

from bisect import bisect_right
from itertools import accumulate, pairwise
from random import Random


def join(sources, targets, ends, deleted=0.0, side=1, seed=1):
    """Return each side's lines as lists of words, with a share of one side's emptied, and each side's joined pairs."""
    random, sides = Random(seed), [[line.split(" ") for line in each] for each in (sources, targets)]
    sides[side] = [words * (random.random() >= deleted) for words in sides[side]]
    bounds = list(pairwise([0, *ends]))
    return sides, [[" ".join(word for words in each[a:b] for word in words) for a, b in bounds] for each in sides]


def error_rate(links, sides, ends, gold):
    """Return the AER of the joined pairs' links. It counts the lines that have gold, and both sides' words.

    A link is wrong if it leaves its line, or starts in one whose translation was deleted.
    """
    found = sure = right = 0
    for line, (first, end) in zip(links, pairwise([0, *ends]), strict=True):
        starts = [[0, *accumulate(map(len, each[first:end]))] for each in sides]
        for link in line.split():
            i, j = map(int, link.split("-"))
            row, other = bisect_right(starts[0], i) - 1, bisect_right(starts[1], j) - 1
            if first + row < len(gold) and gold[first + row]:
                own, i, j = gold[first + row].split(), i - starts[0][row], j - starts[1][row]
                found += 1
                right += (row == other) * (2 * (f"{i}-{j}" in own) + (f"{i}?{j}" in own))
    for line, *words in zip(gold, *sides, strict=False):
        sure += line.count("-") * all(words)
    return 100 * (1 - right / (found + sure))
