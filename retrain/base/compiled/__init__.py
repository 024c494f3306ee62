"""Compiled code: decorators, their cache, and the machine instructions that kernels use."""
