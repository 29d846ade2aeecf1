"""Batch production in which each buyer's first lot leaves at a time of its own."""
