"""The exact search for priced production."""

from perishlot.formulations.formulation import deferred
from perishlot.solvers.method import Method

METHODS = (
    Method(
        name="exact",
        run=deferred(f"{__name__}.search", "run"),
        kind="exact",
        reads_model=True,
        model="priced-production",
        summary="Branch and bound over boxes of the decisions, with any limits and constraints.",
    ),
)
