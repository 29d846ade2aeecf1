"""When raw material is bought, the line runs and the lots arrive, for three echelons."""

import numpy as np

from perishlot.formulations.common.timeline import Event
from perishlot.formulations.three_echelon.equations import Deliveries
from perishlot.formulations.three_echelon.evaluation import evaluate
from perishlot.formulations.three_echelon.instance import Policy, ThreeEchelon


def timeline(instance: ThreeEchelon, policy: Policy) -> list[Event]:
    """The horizon repeats. Its delivery at time 0 is the last shipment of the one before."""
    quantities, horizon = evaluate(instance, policy).quantities, instance.horizon
    plan = Deliveries(instance, policy.deliveries)
    arrivals = zip(plan.starts.tolist(), np.roll(plan.lots, 1).tolist(), strict=True)
    return [
        Event(0.0, horizon, "purchase", "raw_material", float(quantities["order_size"])),
        Event(0.0, horizon, "production start", "manufacturer", float(quantities["batch_size"])),
        Event(float(quantities["production_time"]), horizon, "production stop", "manufacturer"),
        *(Event(time, horizon, "delivery", "retailer", lot) for time, lot in arrivals),
    ]
