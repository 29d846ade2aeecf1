"""The methods of Ghiami (2014) for priced production."""

from perishlot.solvers.heuristics import heuristics

METHODS = heuristics(
    __name__,
    {
        "grid": "Every policy on a grid of the price and the two times (Ghiami 4.5.1).",
        "cost-equivalent": (
            "Minimises a classic cost with capital in its holding cost (Ghiami 4.4.1)."
        ),
        "cost-equivalent-explicit": (
            "Minimises a classic cost that pays for production as it happens (Ghiami 4.4.2)."
        ),
    },
)
