"""Subword views: further pairs of HMMs that align the same text cut into subwords, and so make other mistakes."""
