"""The methods of Ghiami (2014) for the two-warehouse model."""

from perishlot.formulations.formulation import deferred
from perishlot.solvers.method import Method

METHODS = tuple(
    Method(
        name=name, run=deferred(f"{__name__}.{name}", "run"), model="two-warehouse", summary=summary
    )
    for name, summary in {
        "genetic": "A genetic algorithm, then a search of neighbours (Ghiami 2.4).",
        "grid": "Every policy on a grid of the two times (Ghiami, Appendix A).",
        "sequential": "The retailer plans for itself, then the wholesaler (Ghiami, Appendix B).",
    }.items()
)
