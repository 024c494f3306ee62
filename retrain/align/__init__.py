"""The bootstrap aligner, symmetrisation and span alignment."""
