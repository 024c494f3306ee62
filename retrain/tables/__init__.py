"""Counting, scoring, writing and reading rule tables."""
