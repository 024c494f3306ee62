"""Carrying annotations from one side of a pair to the other."""
