"""The publications' methods for batch production, each as its source gives it."""

from perishlot.formulations.formulation import deferred
from perishlot.solvers.method import Method


def _method(name: str, module: str, function: str, summary: str) -> Method:
    run = deferred(f"{__name__}.{module}", function)
    return Method(name=name, run=run, summary=summary, model="batch-production")


METHODS = (
    _method(
        "two-stage",
        "two_stage",
        "run",
        "Whole days: each buyer alone, then more deliveries while they pay (Wong 6.3).",
    ),
    _method(
        "greedy-waste",
        "greedy_waste",
        "run",
        "Whole days: meet the waste limit, then drop deliveries greedily (Wong 7.2.2).",
    ),
    _method(
        "common-cycle",
        "common_cycle",
        "run",
        "The best plan that gives all buyers the same deliveries (Wong 6.6.1).",
    ),
)
