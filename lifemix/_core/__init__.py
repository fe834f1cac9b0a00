"""Numerical machinery that knows no family."""
