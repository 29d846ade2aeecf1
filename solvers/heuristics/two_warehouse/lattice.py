"""The policies that the grid and the genetic algorithm choose from.

A point is (t_r, t_s, k), with the times in steps. As in the source, the own warehouse is filled.
"""

import numpy as np

from perishlot.base.errors import NotApplicableError
from perishlot.formulations.common.instance import Floats, Integers
from perishlot.formulations.common.limits import Limit
from perishlot.formulations.two_warehouse import Policy, TwoWarehouse
from perishlot.formulations.two_warehouse.equations import account

STEPS = 300
"""In the longest cycle. On the published instances that makes the source's step of 0.1."""
BROKEN = 1e200
"""No point that meets every limit scores this high."""
_MOST_DELIVERIES = 30
_ROUNDING = 1e-12


class Lattice:
    def __init__(self, instance: TwoWarehouse) -> None:
        shortest, longest = instance.cycle_range
        self.instance = instance
        self.step = longest / STEPS
        self.most_deliveries = min(_MOST_DELIVERIES, instance.schedule.max_deliveries)
        self._limits = [
            Limit("cycle_time", False, shortest, None, "schedule.min_cycle_time"),
            Limit("cycle_time", True, longest, None, "schedule.max_cycle_time"),
            *instance.stated_limits(),
        ]
        lasts = account(instance, 0, 0, 1, instance.own_warehouse.capacity).quantities["interval"]
        if lasts > longest:
            raise NotApplicableError(
                f"it fills the own warehouse, which then lasts for {lasts:.4g}, "
                f"beyond schedule.max_cycle_time ({longest:g})"
            )

    def scores(self, points: Integers) -> Floats:
        """The net cost of each row; or from `BROKEN` up, by how far it passes the limits."""
        rented, short, deliveries = points.T
        capacity = self.instance.own_warehouse.capacity
        priced = account(self.instance, rented * self.step, short * self.step, deliveries, capacity)
        excess = np.zeros(len(points))
        with np.errstate(all="ignore"):
            for limit in self._limits:
                over = (priced.quantities[limit.quantity] - limit.bound) / (abs(limit.bound) or 1)
                excess += np.maximum((over if limit.upper else -over) - _ROUNDING, 0)
            scores = np.where(excess == 0, priced.net_cost, BROKEN * (1 + excess))
        allowed = (points >= (0, 0, 1)).all(axis=1) & (deliveries <= self.most_deliveries)
        return np.where(allowed & np.isfinite(scores), scores, np.inf)

    def best_policy(self, points: Integers) -> Policy:
        rented, short, deliveries = points[self.scores(points).argmin()].tolist()
        return Policy(
            rented_time=rented * self.step, shortage_time=short * self.step, deliveries=deliveries
        )
