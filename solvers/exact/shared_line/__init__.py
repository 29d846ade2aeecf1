"""The exact search for a shared line. docs/choices.md argues that its bound is valid."""

from perishlot.formulations.formulation import deferred
from perishlot.solvers.method import Method

METHODS = (
    Method(
        name="exact",
        kind="exact",
        model="shared-line",
        summary="Branch and bound on the cycle, with prices that separate the products.",
        run=deferred(f"{__name__}.search", "run"),
    ),
)
