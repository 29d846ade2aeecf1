"""The exact search for the three-echelon model."""

from perishlot.formulations.formulation import deferred
from perishlot.solvers.method import Method

METHODS = (
    Method(
        name="exact",
        kind="exact",
        model="three-echelon",
        summary="Every number of deliveries in turn, with any limits and constraints.",
        run=deferred(f"{__name__}.search", "run"),
        reads_model=True,
    ),
)
