"""Rules, their index, synchronous binarisation and grammar files."""
