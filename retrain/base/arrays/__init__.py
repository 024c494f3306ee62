"""Data structures in flat arrays, which compiled code can read."""
