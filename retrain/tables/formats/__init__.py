"""The decoders' table formats: their templates, their escapes, and reading them back."""
