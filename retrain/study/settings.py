"""Choices that the command line names before any compiled code is loaded."""

RULE_ORDERS = ("viterbi", "bootstrap", "forests", "expected", "probability", "size", "gainers", "losers")
RULE_FORMATS = ("table", "tsv", "json", "parquet")
RULES_LISTED = 30
