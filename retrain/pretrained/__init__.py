"""Pretrained encoders: finding their files, and turning the words of a sentence into vectors."""
