"""Wong's two methods for a shared line. As in the source, capacity is only checked afterwards."""

from perishlot.formulations.formulation import deferred
from perishlot.solvers.method import Method

METHODS = (
    Method(
        name="neighbourhood",
        model="shared-line",
        summary="Continuous time: each product's own best count, then steps of one while they pay.",
        run=deferred(f"{__name__}.neighbourhood", "run"),
    ),
    Method(
        name="day-scan",
        model="shared-line",
        summary="Whole days: every cycle length, with each product's best divisor of it.",
        run=deferred(f"{__name__}.day_scan", "run"),
    ),
)
