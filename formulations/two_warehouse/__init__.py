"""Two warehouses: a wholesaler supplies a retailer who rents space when its own is full."""

from perishlot.formulations.formulation import Formulation, deferred
from perishlot.formulations.two_warehouse.evaluation import evaluate
from perishlot.formulations.two_warehouse.instance import (
    Limits,
    OwnWarehouse,
    Policy,
    RentedWarehouse,
    Retailer,
    TwoWarehouse,
    Wholesaler,
)
from perishlot.formulations.two_warehouse.policies import fit, start

__all__ = [
    "Limits",
    "OwnWarehouse",
    "Policy",
    "RentedWarehouse",
    "Retailer",
    "TwoWarehouse",
    "Wholesaler",
]

FORMULATION = Formulation(
    name="two-warehouse",
    summary="A wholesaler supplies a retailer with an own and a rented warehouse, and shortages.",
    instance=TwoWarehouse,
    policy=Policy,
    evaluate=evaluate,
    start=start,
    fit=fit,
    build=deferred(f"{__name__}.minlp", "build"),
    write_policy=deferred(f"{__name__}.minlp", "write_policy"),
    read_policy=deferred(f"{__name__}.minlp", "read_policy"),
    simulate=deferred(f"{__name__}.simulation", "simulate"),
    timeline=deferred(f"{__name__}.timeline", "timeline"),
    method_alone="sequential",
    vendor_party="wholesaler",
)
