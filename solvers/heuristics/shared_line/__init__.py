"""Wong's two methods for a shared line. As in the source, capacity is only checked afterwards."""

from perishlot.solvers.heuristics import heuristics

METHODS = heuristics(
    __name__,
    {
        "neighbourhood": (
            "Continuous time: each product's own best count, then steps of one while they pay."
        ),
        "day-scan": "Whole days: every cycle length, with each product's best divisor of it.",
    },
)
