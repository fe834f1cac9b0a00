"""Another library's distribution as a law."""
