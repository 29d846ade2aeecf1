"""The publications' method for continuous production, and the plan of buyers who act alone."""

from perishlot.solvers.heuristics import heuristics

METHODS = heuristics(
    __name__,
    {
        "newton": "Buyer by buyer, Newton's method on the condition for the best interval.",
        "buyer-led": "Each buyer orders at its own best interval, and the vendor follows.",
    },
)
