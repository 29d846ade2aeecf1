"""The methods of Ghiami (2014) for priced production."""

from perishlot.formulations.formulation import deferred
from perishlot.solvers.method import Method

METHODS = (
    Method(
        name="grid",
        model="priced-production",
        summary="Every policy on a grid of the price and the two times (Ghiami 4.5.1).",
        run=deferred(f"{__name__}.grid", "run"),
    ),
    Method(
        name="cost-equivalent",
        model="priced-production",
        summary="Minimises a classic cost with capital in its holding cost (Ghiami 4.4.1).",
        run=deferred(f"{__name__}.cost_equivalent", "run_with_opportunity_costs"),
    ),
    Method(
        name="cost-equivalent-explicit",
        model="priced-production",
        summary="Minimises a classic cost that pays for production as it happens (Ghiami 4.4.2).",
        run=deferred(f"{__name__}.cost_equivalent", "run_with_explicit_production"),
    ),
)
