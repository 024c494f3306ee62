"""Turning extracted rules into the bytes of a format."""
