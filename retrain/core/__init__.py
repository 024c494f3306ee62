"""The heart: GHKM, weighted tree grammars and their packed forests, inference, EM, and transducers."""
