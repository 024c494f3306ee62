"""`plain` and `size`, the models of May & Knight (2007)."""
