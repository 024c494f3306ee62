"""Pretrained encoders as a source of posteriors."""
