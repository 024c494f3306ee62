"""What the weights of a grammar can be, and the forms that it can take. The commands read their choices here."""

REAL, TROPICAL, LOG = SEMIRINGS = "real", "tropical", "log"
"""Probabilities; costs, of which alternatives take the least; and costs c that add up as the probabilities e^-c do."""
STARTS = "normalized", "given", "random"
FORMS = "rtg", "cfg", "xr", "xrs", "normal"
