"""Branch and bound where each row picks an option, and a few sums over the rows are limited.

The exact searches for the shared line and for continuous production are built on it.
docs/proofs/choices.md has the proof.
"""
