"""EM over forests, and decoding them to links: what the models and transducers share."""
