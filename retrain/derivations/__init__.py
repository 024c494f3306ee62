"""Derivation forests: building them, and sums and maxima over them."""
