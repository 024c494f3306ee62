"""Pretrained encoders as a component of posteriors."""
