"""The components of link posteriors, each in one file or folder, and their mix. `registry.py` lists them."""
