"""The exact search for continuous production. docs/choices.md argues that its bound is valid."""

from perishlot.formulations.formulation import deferred
from perishlot.solvers.method import Method

METHODS = (
    Method(
        name="exact",
        kind="exact",
        model="continuous-production",
        summary="Branch and bound on the rate, with prices that separate the buyers.",
        run=deferred(f"{__name__}.search", "run"),
    ),
)
