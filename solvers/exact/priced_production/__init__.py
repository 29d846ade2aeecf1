"""The exact search for priced production. docs/boxes.md argues that its bound is valid."""

from perishlot.solvers.exact import exact_search

METHODS = exact_search(
    __name__,
    "Branch and bound over boxes of the decisions, with any limits and constraints.",
    reads_model=True,
)
