"""Searches made for one model, which prove optimality. Each folder defines METHODS."""
