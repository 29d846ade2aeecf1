"""Priced production: one firm sets its price and its cycle for the greatest discounted profit."""

from perishlot.formulations.formulation import Formulation, deferred
from perishlot.formulations.priced_production.evaluation import evaluate
from perishlot.formulations.priced_production.instance import Limits, Policy, PricedProduction
from perishlot.formulations.priced_production.policies import fit, start

__all__ = ["Limits", "Policy", "PricedProduction"]

FORMULATION = Formulation(
    name="priced-production",
    summary="One firm sets its price and cycle, with Weibull deterioration and backlogging.",
    instance=PricedProduction,
    policy=Policy,
    evaluate=evaluate,
    start=start,
    fit=fit,
    build=deferred(f"{__name__}.minlp", "build"),
    read_policy=deferred(f"{__name__}.minlp", "read_policy"),
    write_policy=deferred(f"{__name__}.minlp", "write_policy"),
    simulate=deferred(f"{__name__}.simulation", "simulate"),
    timeline=deferred(f"{__name__}.timeline", "timeline"),
    capacity_key="production_rate",
)
