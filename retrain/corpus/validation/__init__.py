"""Checks that the files of a corpus fit one another."""
