"""The publications' method for continuous production, and the plan of buyers who act alone."""

from perishlot.formulations.formulation import deferred
from perishlot.solvers.method import Method

METHODS = (
    Method(
        name="newton",
        model="continuous-production",
        summary="Buyer by buyer, Newton's method on the condition for the best interval.",
        run=deferred(f"{__name__}.newton", "run"),
    ),
    Method(
        name="buyer-led",
        model="continuous-production",
        summary="Each buyer orders at its own best interval, and the vendor follows.",
        run=deferred(f"{__name__}.buyer_led", "run"),
    ),
)
