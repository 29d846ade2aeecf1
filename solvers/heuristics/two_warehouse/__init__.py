"""The methods of Ghiami (2014) for the two-warehouse model."""

from perishlot.formulations.formulation import deferred
from perishlot.solvers.method import Method

METHODS = (
    Method(
        name="genetic",
        model="two-warehouse",
        summary="A genetic algorithm, then a search of neighbours (Ghiami 2.4).",
        run=deferred(f"{__name__}.genetic", "run"),
    ),
    Method(
        name="grid",
        model="two-warehouse",
        summary="Every policy on a grid of the two times (Ghiami, Appendix A).",
        run=deferred(f"{__name__}.grid", "run"),
    ),
    Method(
        name="sequential",
        model="two-warehouse",
        summary="The retailer plans for itself, then the wholesaler (Ghiami, Appendix B).",
        run=deferred(f"{__name__}.sequential", "run"),
    ),
)
