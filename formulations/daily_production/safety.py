"""Safety stock, as demand that a plan must be ready for beyond the forecast."""

import numpy as np

from perishlot.formulations.common.instance import Floats
from perishlot.formulations.daily_production.instance import DailyProduction
from perishlot.formulations.daily_production.network import Network

_SETTLING_DAYS = 60


def safety_steps(n: Network, spread: Floats, *, repeat: bool) -> Floats:
    """By row and day, what each unit of the safety factor adds to demand.

    The buffer that a day needs is the standard deviation of all errors so far. What is left of
    yesterday's counts towards it, less the part that has decayed or grown too old.
    """
    carried = n.survival * (1 - 1 / n.shelf_life[n.product])
    days = spread.shape[1]
    steps, buffer = np.zeros_like(spread), np.zeros(len(spread))
    for day in range(days + _SETTLING_DAYS * repeat):
        left = carried * buffer
        buffer = np.hypot(left, spread[:, day % days])
        steps[:, day % days] = buffer - left
    return steps


def with_safety_stock(instance: DailyProduction, factor: float) -> DailyProduction:
    """The planning model: the same instance, with so much safety stock added to its demand."""
    n = Network.of(instance)
    demand = np.maximum(n.demand + factor * safety_steps(n, n.spread, repeat=n.repeat), 0).tolist()
    data = instance.to_dict()
    rows = [row | {"quantities": own} for row, own in zip(data["demand"], demand, strict=True)]
    return instance.from_dict(data | {"demand": rows})
