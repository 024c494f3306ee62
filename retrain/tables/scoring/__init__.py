"""Relative frequencies, pruning, and writing the scored table."""
