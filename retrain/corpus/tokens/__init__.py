"""Tokenisations of a line, each a list of character spans, and carrying links from one to another."""
