"""Continuous production: the line never stops, and its rate follows from the delivery intervals."""

from perishlot.formulations.continuous_production.evaluation import evaluate
from perishlot.formulations.continuous_production.instance import (
    Buyer,
    ContinuousProduction,
    Limits,
    Policy,
    Schedule,
    Vendor,
)
from perishlot.formulations.continuous_production.policies import fit, start
from perishlot.formulations.formulation import Formulation, deferred

__all__ = ["Buyer", "ContinuousProduction", "Limits", "Policy", "Schedule", "Vendor"]

FORMULATION = Formulation(
    name="continuous-production",
    summary="One vendor produces non-stop, just as fast as its buyers' deliveries need.",
    instance=ContinuousProduction,
    policy=Policy,
    evaluate=evaluate,
    start=start,
    fit=fit,
    build=deferred(f"{__name__}.minlp", "build"),
    read_policy=deferred(f"{__name__}.minlp", "read_policy"),
    write_policy=deferred(f"{__name__}.minlp", "write_policy"),
    simulate=deferred(f"{__name__}.simulation", "simulate"),
    timeline=deferred(f"{__name__}.timeline", "timeline"),
    costs_alone=deferred(f"{__name__}.alone", "costs_alone"),
    method_alone="buyer-led",
)
