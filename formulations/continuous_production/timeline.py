"""When the line starts, and when lots leave and arrive, in continuous production."""

import numpy as np

from perishlot.formulations.common.timeline import Event
from perishlot.formulations.continuous_production.equations import Flow
from perishlot.formulations.continuous_production.instance import ContinuousProduction, Policy


def timeline(instance: ContinuousProduction, policy: Policy) -> list[Event]:
    """The first lot of all arrives at time 0. Each buyer's leaves one interval after the start."""
    flow = Flow.of(instance)
    account = flow.account(np.array(policy.intervals))
    start = -float((account.interval + flow.transit_time).min())
    events = [Event(start, None, "production start", "vendor")]
    for buyer, interval, shipped, lot in zip(
        instance.buyers,
        policy.intervals,
        account.shipment_size.tolist(),
        account.lot_size.tolist(),
        strict=True,
    ):
        if buyer.transit_time:
            events.append(Event(start + interval, interval, "shipment", buyer.name, shipped))
        arrival = start + (interval + buyer.transit_time)
        events.append(Event(arrival, interval, "delivery", buyer.name, lot))
    return events
