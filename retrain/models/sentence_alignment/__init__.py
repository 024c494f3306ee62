"""Cutting long pairs of plain text into sentence pairs."""
