"""Three echelons: raw material, a manufacturer and a retailer over one horizon of ramp demand."""

from perishlot.formulations.formulation import Formulation, deferred
from perishlot.formulations.three_echelon.evaluation import evaluate
from perishlot.formulations.three_echelon.instance import (
    Demand,
    Limits,
    Manufacturer,
    Policy,
    RawMaterial,
    Retailer,
    Schedule,
    ThreeEchelon,
)
from perishlot.formulations.three_echelon.policies import start

__all__ = [
    "Demand",
    "Limits",
    "Manufacturer",
    "Policy",
    "RawMaterial",
    "Retailer",
    "Schedule",
    "ThreeEchelon",
]

FORMULATION = Formulation(
    name="three-echelon",
    summary="Raw material, a manufacturer and a retailer meet ramp demand over one horizon.",
    instance=ThreeEchelon,
    policy=Policy,
    evaluate=evaluate,
    start=start,
    build=deferred(f"{__name__}.minlp", "build"),
    write_policy=deferred(f"{__name__}.minlp", "write_policy"),
    simulate=deferred(f"{__name__}.simulation", "simulate"),
    timeline=deferred(f"{__name__}.timeline", "timeline"),
    capacity_key="manufacturer.production_multiple",
)
