"""The types that hold a corpus: vocabularies, trees, parse forests, alignment matrices and shards."""
