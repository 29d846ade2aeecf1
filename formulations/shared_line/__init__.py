"""A shared line: several products take turns on one line, each with one batch a cycle."""

from perishlot.formulations.formulation import Formulation, deferred
from perishlot.formulations.shared_line.evaluation import evaluate
from perishlot.formulations.shared_line.instance import Limits, Policy, Product, SharedLine
from perishlot.formulations.shared_line.policies import fit, start

__all__ = ["Limits", "Policy", "Product", "SharedLine"]

FORMULATION = Formulation(
    name="shared-line",
    summary="Several products take turns on one line, each with one batch a cycle.",
    instance=SharedLine,
    policy=Policy,
    evaluate=evaluate,
    start=start,
    fit=fit,
    build=deferred(f"{__name__}.minlp", "build"),
    simulate=deferred(f"{__name__}.simulation", "simulate"),
    timeline=deferred(f"{__name__}.timeline", "timeline"),
    capacity_key="products.*.production_rate",
)
