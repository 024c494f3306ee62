"""Slow and obvious definitions, which share no code with the product."""

import math
from itertools import combinations, product

from nltk import Tree


def bind(fragment, tree):
    """The subtrees that a fragment's variables match, or None. A variable is a node without children."""
    if not isinstance(fragment, Tree) or not isinstance(tree, Tree):
        return [] if fragment == tree else None
    if len(fragment) == 0:
        return [tree] if fragment.label() in ("", tree.label()) else None
    if fragment.label() != tree.label() or len(fragment) != len(tree):
        return None
    parts = [bind(*children) for children in zip(fragment, tree, strict=True)]
    return None if None in parts else [subtree for part in parts for subtree in part]


def derivations(rules, tree, string, state="q"):
    """Every derivation, as a tuple of rule numbers. A rule is (state, fragment, right side), and a call on the
    right side is (state, variable).
    """

    def describe_words(right, subtrees, words):
        if not right:
            yield from [] if words else [()]
        elif isinstance(right[0], str):
            yield from describe_words(right[1:], subtrees, words[1:]) if words[:1] == [right[0]] else []
        else:
            for split in range(len(words) + 1):
                for rest in describe_words(right[1:], subtrees, words[split:]):
                    yield from (
                        first + rest for first in derivations(rules, subtrees[right[0][1]], words[:split], right[0][0])
                    )

    for number, (own_state, fragment, right) in enumerate(rules):
        if own_state == state and (subtrees := bind(fragment, tree)) is not None:
            yield from ((number, *rest) for rest in describe_words(right, subtrees, list(string)))


def as_oracle_rules(rules):
    return [("q", r.fragment, [each if isinstance(each, str) else ("q", each) for each in r.right]) for r in rules]


def leaf_spans(tree):
    """By the position of each node: the range of its leaves."""
    leaves = tree.treepositions("leaves")
    nodes = [position for position in tree.treepositions() if isinstance(tree[position], Tree)]
    under = {node: [j for j, leaf in enumerate(leaves) if leaf[: len(node)] == node] for node in nodes}
    return {node: range(found[0], found[-1] + 1) for node, found in under.items()}


def spans(length):
    return [range(low, high) for low in range(length) for high in range(low + 1, length + 1)]


def is_consistent(links, words, leaves):
    return any(i in words for i, _ in links) and all((i in words) == (j in leaves) for i, j in links)


def alignments(matrix):
    """Every alignment of a matrix, with its probability."""
    for chosen in product([False, True], repeat=len(matrix)):
        p = math.prod(p if on else 1 - p for on, p in zip(chosen, matrix.values(), strict=True))
        yield {cell for on, cell in zip(chosen, matrix, strict=True) if on}, p


def rule_count(matrix, box, holes):
    """The chance that a phrase pair and all its holes are consistent."""
    return sum(p for links, p in alignments(matrix) if all(is_consistent(links, *each) for each in (box, *holes)))


def is_below(node, ancestor):
    return node != ancestor and node[: len(ancestor)] == ancestor


def overlap(first, second):
    return bool(set(first) & set(second))


def node_boxes(tree, string, links, attach="top"):
    """By frontier node: the string spans that it may have."""
    linked, boxes = {i for i, _ in links}, {(): [range(len(string))]}
    for node, leaves in leaf_spans(tree).items():
        fitting = [words for words in spans(len(string)) if is_consistent(links, words, leaves)]
        if node and fitting:
            tight, widest = min(fitting, key=len), max(fitting, key=len)
            assert {tight[0], tight[-1]} <= linked
            only = {"top": tight, "left": range(tight.start, widest.stop), "right": range(widest.start, tight.stop)}
            boxes[node] = fitting if attach == "all" else [only[attach]]
    return boxes


def tree_rules(boxes):
    """Every (root, span, holes, expanded frontier nodes), where holes maps nodes to spans."""
    for root, root_spans in boxes.items():
        below = [node for node in boxes if is_below(node, root)]
        for size in range(len(below) + 1):
            for nodes in combinations(below, size):
                if any(is_below(a, b) for a in nodes for b in nodes):
                    continue
                expanded = [n for n in below if n not in nodes and not any(is_below(n, hole) for hole in nodes)]
                for span, *chosen in product(root_spans, *(boxes[node] for node in nodes)):
                    if all(set(each) <= set(span) for each in chosen) and not any(
                        overlap(*two) for two in combinations(chosen, 2)
                    ):
                        yield root, span, dict(zip(nodes, chosen, strict=True)), [root, *expanded]


def stsg_fragment(tree, node, holes):
    if not isinstance(tree[node], Tree):
        return tree[node]
    children = [] if node in holes else [stsg_fragment(tree, (*node, n), holes) for n in range(len(tree[node]))]
    return f"[{' '.join([tree[node].label(), *children])}]"


def flat_side(sentence, span, holes, variable="[X]"):
    symbols = [
        variable
        if any(i == hole.start for hole in holes)
        else None
        if any(i in hole for hole in holes)
        else sentence[i]
        for i in span
    ]
    return " ".join(filter(None, symbols))


def hmm_posteriors(emission, null, transition):
    """Sum over every path. A path is at a position, and each word either jumps or stays there as NULL."""
    words, states = len(emission), len(emission[0])
    posterior, total = [[0.0] * states for _ in range(words)], 0.0
    for path in product([None, *range(1, states)], repeat=words):
        weight, at = 1.0, 0
        for word, state in enumerate(path):
            weight *= null[word] if state is None else transition(word, at, state) * emission[word][state]
            at = state or at
        total += weight
        for word, state in enumerate(path):
            posterior[word][state or 0] += weight * (state is not None)
    return [[weight / total for weight in row] for row in posterior]


def best_segmentation(options, skip, leaves, distortion, position=0, covered=frozenset(), end=0):
    if position == leaves:
        return sum(score for word, score in enumerate(skip) if word not in covered)
    scores = [
        score
        - (distortion * abs(low - end) if low < high else 0)
        + best_segmentation(
            options, skip, leaves, distortion, last, covered | set(range(low, high)), high if low < high else end
        )
        for (low, high, first, last), score in options
        if first == position and not covered & set(range(low, high))
    ]
    return max(scores, default=-math.inf)
