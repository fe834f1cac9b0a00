"""`Law`, and the mathematics of each one. Knows no ``rv_continuous``."""
