"""Bringing the occurrences of each source side together, in bounded memory."""
