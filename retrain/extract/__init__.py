"""The extractors. Each finds where rules lie in a pair, with a fractional count."""
