"""The things that a plan asks people to do, and when."""

from typing import Literal, NamedTuple

EventKind = Literal["production start", "production stop", "purchase", "shipment", "delivery"]


class Event(NamedTuple):
    """An action that first happens at `time` and repeats each `every`, in the time unit.

    Time 0 is the first delivery or the start of the cycle, so production may begin before it.
    """

    time: float
    every: float | None
    """None for an action that happens once, such as starting a line that never stops."""
    kind: EventKind
    party: str
    quantity: float | None = None
    """Units made, bought, shipped or received."""
