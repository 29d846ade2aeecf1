"""The exact search for a shared line. docs/proofs/choices.md has the proof."""

from perishlot.solvers.exact import exact_search

METHODS = exact_search(
    __name__, "Branch and bound on the cycle, with prices that separate the products."
)
