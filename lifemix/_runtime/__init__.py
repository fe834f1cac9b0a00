"""Argument checks, workers and printing."""
