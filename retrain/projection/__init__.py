"""Carrying annotations from one side of a pair to the other: their formats, their spans, and the links they follow."""
