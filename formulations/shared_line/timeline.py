"""When the line runs and the lots arrive, as the products take their turns."""

from perishlot.formulations.batch_production.timeline import timeline as batch_timeline
from perishlot.formulations.common.timeline import Event
from perishlot.formulations.shared_line.instance import Policy, SharedLine
from perishlot.formulations.shared_line.products import separately


def timeline(instance: SharedLine, policy: Policy) -> list[Event]:
    """The first product's first lot arrives at time 0. Each set-up follows the batch before it."""
    events: list[Event] = []
    line_is_free = None
    for product, chain, part in separately(instance, policy):
        own = batch_timeline(chain, part)
        time_of = {event.kind: event.time for event in own}
        delay = 0.0
        if line_is_free is not None:
            delay = line_is_free + product.setup_time - time_of["production start"]
        line_is_free = time_of["production stop"] + delay
        events += [event._replace(time=event.time + delay, party=product.name) for event in own]
    return events
