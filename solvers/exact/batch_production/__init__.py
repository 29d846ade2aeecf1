"""The exact search for batch production. docs/exact.md argues that its bound is valid."""

from perishlot.solvers.exact import exact_search

METHODS = exact_search(
    __name__, "Branch and bound on the cycle, with one multiplier that separates the buyers."
)
