"""The exact search for the two-warehouse model. docs/boxes.md argues that its bound is valid."""

from perishlot.formulations.formulation import deferred
from perishlot.solvers.method import Method

METHODS = (
    Method(
        name="exact",
        kind="exact",
        model="two-warehouse",
        summary="Branch and bound over boxes of the decisions, with any limits and constraints.",
        run=deferred(f"{__name__}.search", "run"),
        reads_model=True,
    ),
)
