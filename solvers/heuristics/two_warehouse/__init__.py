"""The methods of Ghiami (2014) for the two-warehouse model."""

from perishlot.solvers.heuristics import heuristics

METHODS = heuristics(
    __name__,
    {
        "genetic": "A genetic algorithm, then a search of neighbours (Ghiami 2.4).",
        "grid": "Every policy on a grid of the two times (Ghiami, Appendix A).",
        "sequential": "The retailer plans for itself, then the wholesaler (Ghiami, Appendix B).",
    },
)
