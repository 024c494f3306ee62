"""The one way from pairs to results: the workers read, align and render batches, which are written in order."""
