"""The exact search for the three-echelon model."""

from perishlot.formulations.formulation import deferred
from perishlot.solvers.method import Method

METHODS = (
    Method(
        name="exact",
        run=deferred(f"{__name__}.enumeration", "run"),
        kind="exact",
        reads_model=True,
        model="three-echelon",
        summary="Every number of deliveries in turn, with any limits and constraints.",
    ),
)
