"""Writing files atomically, and storing arrays without pickle."""
