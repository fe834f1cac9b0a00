"""Observations, the likelihood and its maximiser. Knows no family."""
