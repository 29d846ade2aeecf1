"""Raise the relaxation's bound by the volume algorithm of Barahona and Anbil."""

from copy import copy
from typing import Any

import numpy as np
from numpy.typing import NDArray

from perishlot.formulations.common.instance import Flags, Floats
from perishlot.solvers.deadline import Deadline
from perishlot.solvers.search.daily.limits import totals
from perishlot.solvers.search.daily.relaxation import Relaxation
from perishlot.solvers.search.daily.setting import Choice

FIRST_STEP = 0.3
LEAST_WEIGHT = 0.03
CHILD_WEIGHT = 0.15
PATIENCE = 5
OVERSHOOT = 0.002
MIX = 0.3


class Ascent:
    """The best prices so far for one choice of set-ups, and the mean of the recent responses."""

    def __init__(self, relaxation: Relaxation) -> None:
        self.relaxation, setting = relaxation, relaxation.setting
        self._scale = _scales(relaxation)
        self.setups = Choice(np.zeros_like(setting.may_set_up), setting.may_set_up)
        self.prices: NDArray[Any] = np.zeros(relaxation.size)
        response = relaxation.respond(self.prices, self.setups)
        self.bound = response.bound
        self._slope: NDArray[Any] = response.slope
        self.delivered = response.delivered
        """The deliveries that the buyers choose at `prices`."""
        self.mean_set_up: Floats = response.set_up.astype(np.float64)
        self.mean_delivered: Floats = response.delivered.astype(np.float64)
        self._step, self._steps, self._least_weight = FIRST_STEP, 0, LEAST_WEIGHT

    @property
    def undecided(self) -> Flags:
        return self.setups.may & ~self.setups.must

    @property
    def limit_prices(self) -> Floats:
        return self.relaxation.split(self.prices)[0].astype(np.float64)

    def under(self, setups: Choice) -> "Ascent":
        """A fresh ascent for another choice of set-ups, which starts from these prices."""
        other, relaxation = copy(self), self.relaxation
        other.setups = setups
        size = relaxation.size if other.undecided.any() else relaxation.settled_size
        other.prices, kept = np.zeros(size), min(size, len(self.prices))
        other.prices[:kept] = self.prices[:kept]
        if len(of_batches := relaxation.split(other.prices)[2]):
            of_batches *= relaxation.by_batch(other.undecided)
        response = relaxation.respond(other.prices, setups)
        other.bound, other.delivered, other._slope = (
            response.bound,
            response.delivered,
            response.slope,
        )
        other._slope[:kept] += (1 - MIX) * (self._slope[:kept] - response.slope[:kept])
        other.mean_set_up = np.clip(self.mean_set_up, setups.must, setups.may)
        other.mean_delivered = self.mean_delivered.copy()
        other._step, other._steps, other._least_weight = FIRST_STEP, 0, CHILD_WEIGHT
        return other

    def settled(self, set_up: Flags) -> "Ascent":
        return self.under(Choice(set_up, set_up))

    def shrink(self) -> None:
        """Halve the memory of an ascent from which others will only start."""
        self.prices, self._slope = (x.astype(np.float32) for x in (self.prices, self._slope))

    def climb(self, steps: int, target: float, cutoff: float, deadline: Deadline) -> "Ascent":
        """Take steps towards a guess of the best bound, and stop early at `cutoff`."""
        relaxation, limits = self.relaxation, self.relaxation.setting.limits
        scale, failures, direction = self._scale[: len(self.prices)].copy(), 0, None
        if len(of_batches := relaxation.split(scale)[2]):
            of_batches *= relaxation.by_batch(self.undecided)
        for _ in range(steps):
            if self.bound >= cutoff or deadline.passed:
                break
            if direction is None:
                floor = np.where(self.prices > 0, -np.inf, 0)
            direction = np.maximum(self._slope, floor)
            direction *= scale
            length = direction @ self._slope
            if not length > 0:
                break
            aim = max(target - self.bound, 0) + OVERSHOOT * abs(self.bound)
            prices = direction * (self._step * aim / length)
            prices += self.prices
            np.maximum(prices, 0, out=prices)
            if limits.share_row >= 0:
                most = relaxation.leftovers.most_share_price
                prices[limits.share_row] = min(prices[limits.share_row], most)
            response = relaxation.respond(prices, self.setups)
            if response.bound > self.bound:
                if response.slope @ direction > 0:
                    self._step = min(2, self._step * 1.2)
                self.bound, self.prices, self.delivered = response.bound, prices, response.delivered
                failures, direction = 0, None
            elif (failures := failures + 1) == PATIENCE:
                self._step, failures = self._step * 0.66, 0
            self._steps += 1
            weight = max(self._least_weight, min(0.3, 6 / (self._steps + 10)))
            for mean, latest in (
                (self._slope, response.slope),
                (self.mean_set_up, response.set_up),
                (self.mean_delivered, response.delivered),
            ):
                mean *= 1 - weight
                mean += weight * latest
        return self


def _scales(relaxation: Relaxation) -> Floats:
    """How far each price should move for a unit of slope, so that all move alike."""
    t, setting = relaxation.tariff, relaxation.setting
    n, limits, m = setting.network, setting.limits, setting.limits.measures
    volume = n.by_product(n.demand.sum(axis=1))
    nights = n.by_product(setting.night_cost * n.demand.sum(axis=1))
    orders = setting.delivery_cost.sum() / len(volume)
    money = nights + 0.02 * (n.setup_cost.sum(axis=1) + orders)
    unit = np.where(money > 0, money, 1) / np.where(volume > 0, volume, 1)

    # How much each measure gives way to a unit on its price.
    give, sales = np.zeros(m.count), n.demand.mean(axis=1) / unit[n.product]
    give[m.made] = (t.ages * n.by_product(sales))[:, None]
    give[m.drawn] = (t.ages * n.by_product(sales))[setting.opening.product[: len(m.drawn)]]
    give[m.load] = t.waits * n.by_buyer(sales * n.unit_load[n.product] ** 2)[:, None]
    decay = 1 - np.minimum(n.survival, n.vendor_survival[n.product])
    give[m.waste] = n.by_product(sales * decay**2) * n.days * t.ages
    give[m.unmet] = sales * n.days
    give[m.set_up] = 1 / (money / n.days + n.setup_cost.mean(axis=1) + 1e-12)[:, None]
    give[m.delivered] = 1 / (n.by_buyer(sales * unit[n.product] ** 2) + 1e-12)[:, None]
    total = totals(limits.row, limits.weight**2 * give[limits.place], len(limits.side))

    scale = np.zeros(relaxation.size)
    own, of_deliveries, of_batches = relaxation.split(scale)
    priced = limits.priced & (total > 0)
    if t.cut.any():  # A path that is not followed has no known waste, and loses no sale.
        priced[limits.row[np.isin(limits.place, m.unmet) | (limits.row == limits.share_row)]] = (
            False
        )
    own[priced] = 1 / total[priced]
    of_sale = unit[t.product] / np.where(t.demand > 0, t.demand, np.inf)
    of_batches[:] = of_sale * (relaxation.batch_demand > 0)
    if len(of_deliveries):
        of_deliveries[:] = of_sale * np.tile(t.may_have_left, len(t.row) // t.buyers)
    return scale
