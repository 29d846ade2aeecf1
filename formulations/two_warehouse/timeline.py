"""When the wholesaler buys and the retailer receives in the two-warehouse model."""

from perishlot.formulations.common.timeline import Event
from perishlot.formulations.two_warehouse.evaluation import evaluate
from perishlot.formulations.two_warehouse.instance import Policy, TwoWarehouse


def timeline(instance: TwoWarehouse, policy: Policy) -> list[Event]:
    """The wholesaler's order arrives at time 0, and its first lot goes straight on."""
    value = {name: float(each) for name, each in evaluate(instance, policy).quantities.items()}
    return [
        Event(0.0, value["cycle_time"], "purchase", "wholesaler", value["order_size"]),
        Event(0.0, value["interval"], "delivery", "retailer", value["lot_size"]),
    ]
