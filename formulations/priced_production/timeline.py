"""When the line runs, or a batch is bought, in priced production."""

import math

from perishlot.formulations.common.timeline import Event, EventKind
from perishlot.formulations.priced_production.equations import Plans
from perishlot.formulations.priced_production.instance import Policy, PricedProduction


def timeline(instance: PricedProduction, policy: Policy) -> list[Event]:
    """The first batch starts at time 0. Later ones start T4 earlier, and make the backlog too."""
    plan = Plans.of(instance, policy)
    cycle, batch = float(plan.cycle_time), float(plan.quantities["batch_size"])
    instant = math.isinf(instance.production_rate)
    kind: EventKind = "purchase" if instant else "production start"
    if plan.quantities["peak_backlog"] > 0:
        first = float(plan.demand * plan.surplus * plan.stock_time)
        events = [
            Event(0.0, None, kind, "firm", first),
            Event(cycle - float(plan.catch_up_time), cycle, kind, "firm", batch),
        ]
    else:
        events = [Event(0.0, cycle, kind, "firm", batch)]
    if not instant:
        events.insert(1, Event(float(plan.build_up_time), cycle, "production stop", "firm"))
    return events
