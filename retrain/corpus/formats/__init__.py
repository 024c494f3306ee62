"""The input formats. Each declares itself in its own file, and `registry.py` lists them."""
