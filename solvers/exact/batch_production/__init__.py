"""The exact search for batch production. docs/exact.md argues that its bound is valid."""

from perishlot.formulations.formulation import deferred
from perishlot.solvers.method import Method

METHODS = (
    Method(
        name="exact",
        kind="exact",
        model="batch-production",
        summary="Branch and bound on the cycle, with one multiplier that separates the buyers.",
        run=deferred(f"{__name__}.search", "run"),
    ),
)
