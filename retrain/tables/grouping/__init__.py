"""Bringing the occurrences of each input side together, in bounded memory."""
