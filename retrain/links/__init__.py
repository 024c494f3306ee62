"""Changing links without a model: symmetrisation, pooling and span alignment."""
