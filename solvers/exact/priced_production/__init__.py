"""The exact search for priced production. docs/proofs/boxes.md has the proof."""

from perishlot.solvers.exact import exact_search

METHODS = exact_search(
    __name__,
    "Branch and bound over boxes of the decisions, with any limits and constraints.",
    reads_model=True,
)
