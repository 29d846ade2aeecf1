"""When the line runs, and when the deliveries leave and arrive."""

import numpy as np

from perishlot.formulations.common.timeline import Event
from perishlot.formulations.daily_production.decisions import Decisions
from perishlot.formulations.daily_production.flows import play
from perishlot.formulations.daily_production.instance import DailyProduction, Policy
from perishlot.formulations.daily_production.network import Network


def timeline(instance: DailyProduction, policy: Policy) -> list[Event]:
    """Every event is at the start of its day: the model knows the order in a day, but no hours."""
    n, decisions, day = Network.of(instance), Decisions.of(policy), instance.day
    flows, every = play(n, decisions), n.days * day if n.repeat else None
    products, buyers = instance.labels("products"), instance.labels("buyers")
    events = [
        Event(t * day, every, "production start", products[p], policy.production[p][t])
        for p, t in np.argwhere(flows.set_up).tolist()
    ]
    sent = n.by_buyer(decisions.lots)
    received = n.by_buyer(decisions.lots * n.road_survival[:, None])
    trips = np.argwhere(flows.delivered).tolist()
    events += [
        Event(t * day, every, "shipment", buyers[b], sent[b, t])
        for b, t in trips
        if n.transit_time[b]
    ]
    events += [
        Event((t + int(n.transit_time[b])) * day, every, "delivery", buyers[b], received[b, t])
        for b, t in trips
    ]
    inbound = zip(n.inbound_day.tolist(), n.buyer[n.inbound_row], n.inbound_units, strict=True)
    return events + [Event(t * day, None, "delivery", buyers[b], units) for t, b, units in inbound]
