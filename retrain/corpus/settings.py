"""Choices that the command line names before any compiled code is loaded."""

ORDERS = ("string-leaf", "leaf-string")
BINARIZATIONS = ("none", "left", "right")
