"""Evaluation, comparison, explanation and the HTML report."""
