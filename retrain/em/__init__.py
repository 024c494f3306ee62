"""The models, their training, and decoding to links."""
