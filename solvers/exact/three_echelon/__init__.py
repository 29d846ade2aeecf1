"""The exact search for the three-echelon model."""

from perishlot.solvers.exact import exact_search

METHODS = exact_search(
    __name__,
    "Every number of deliveries in turn, with any limits and constraints.",
    reads_model=True,
)
