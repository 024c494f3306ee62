"""Choices that the command line names before any compiled code is loaded."""

from retrain.base.checks import check_choice

ORDERS = ("string-leaf", "leaf-string")
BINARIZATIONS = ("none", "left", "right")
LEAVES = ("words", "written")
"""Of CoNLL-U: its syntactic words, or the blank-separated tokens of the text."""


DEPENDENCIES, PHRASES, FORESTS = "dependencies", "phrase structure", "forests"
"""The kinds of parse."""


LARGEST_TRAINING = 3_000_000
"""Unless the user says otherwise, an aligner trains on at most so many pairs."""


def is_target_first(order: str) -> bool:
    check_choice("order", order, ORDERS)
    return order == "leaf-string"
