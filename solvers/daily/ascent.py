"""Raise the relaxation's bound by steps along a running mean of its slopes.

This is the volume algorithm of Barahona and Anbil. The means of the buyers' responses also show
which set-ups and deliveries are in doubt.
"""

from copy import copy
from typing import Any

import numpy as np
from numpy.typing import NDArray

from perishlot.formulations.common.instance import Flags, Floats
from perishlot.solvers.daily.batch_shares import BatchShares
from perishlot.solvers.daily.relaxation import Relaxation, Response
from perishlot.solvers.daily.scales import first_prices, price_scales
from perishlot.solvers.daily.setting import Choice
from perishlot.solvers.deadline import Deadline

# A step is a share of the way to the target. It grows while that pays, and shrinks on failures.
_ROOT_STEP, _CHILD_STEP, _SETTLED_STEP = 0.1, 0.05, 0.3
_LEAST_STEP, _MOST_STEP, _GROWTH, _SHRINKAGE, _PATIENCE = 1e-3, 2.0, 1.2, 0.66, 2
_OVERSHOOT = 0.002
# The weight of the latest response in the means. It falls from the first to one of the others.
_FIRST_WEIGHT, _ROOT_WEIGHT, _CHILD_WEIGHT, _DELIVERY_WEIGHT = 0.3, 0.05, 0.25, 0.1
# The price of a limit may have far to go, so it gains pace while its slope keeps its sign.
_FIRST_PACE, _LEAST_PACE, _MOST_PACE, _PACE_CHANGE = 2.0, 0.5, 1000.0, np.array([0.6, 1, 1.2])


class Ascent:
    """The best prices so far for one choice of set-ups."""

    def __init__(self, relaxation: Relaxation) -> None:
        self.relaxation, setting = relaxation, relaxation.setting
        self._batches, self._scale = BatchShares(relaxation.tariff), price_scales(relaxation)
        self._pace = np.full(len(setting.limits.side), _FIRST_PACE)
        self.setups = Choice(np.zeros_like(setting.may_set_up), setting.may_set_up)
        self._prices: NDArray[Any] = first_prices(relaxation)
        self._least_money = float(relaxation.tariff.money.sum())
        self._slope: NDArray[Any] = np.zeros(relaxation.size)
        self._shares: NDArray[Any] | None = self._batches.even.copy()
        self._use: NDArray[Any] = np.zeros_like(self._batches.even)
        self.mean_set_up: Floats = np.zeros(setting.may_set_up.shape)
        self.mean_delivered: Floats = np.zeros(setting.may_leave.shape)
        self._begin(1, _ROOT_STEP, _ROOT_WEIGHT)
        self.mean_delivered[:] = self.delivered

    @property
    def undecided(self) -> Flags:
        return self.setups.may & ~self.setups.must

    @property
    def limit_prices(self) -> Floats:
        return self.relaxation.split(self._prices)[0].astype(np.float64)

    @property
    def size(self) -> int:
        return self._slope.size + self._use.size

    def above(self, share: float) -> float:
        """A little above the bound, even while that is near 0."""
        return self.bound + share * max(abs(self.bound), self._least_money)

    def volumes(self) -> Floats:
        """How much is sold of each batch of late, in money."""
        sold = self._batches.total(self._use * self._batches.demand)
        return sold * self.relaxation.tariff.unit_money[:, None]

    def near_choice(self, random: np.random.Generator, noise: float) -> tuple[Flags, Floats]:
        """The buyers' deliveries at prices of the limits that are near the best, and those."""
        prices = self._prices.astype(np.float64)
        of_limits = self.relaxation.split(prices)[0]
        of_limits *= random.lognormal(0, noise, len(of_limits))
        return self.relaxation.respond(prices, None, self.setups).delivered, of_limits

    def under(self, setups: Choice) -> "Ascent":
        """A fresh ascent for a narrower, or any settled, choice. It starts from these prices."""
        other = copy(self)
        other.setups = setups
        other._prices, other._slope = (x.astype(np.float64) for x in (self._prices, self._slope))
        other.mean_set_up = np.clip(self.mean_set_up, setups.must, setups.may)
        other.mean_delivered = self.mean_delivered.copy()
        if other.undecided.any():
            assert self._shares is not None
            other._shares, other._use = (x.astype(np.float64) for x in (self._shares, self._use))
            other._begin(_FIRST_WEIGHT, _CHILD_STEP, _CHILD_WEIGHT)
        else:
            other._shares, other._use = None, np.empty(0)
            other._begin(1, _SETTLED_STEP, _CHILD_WEIGHT)
        return other

    def settled(self, set_up: Flags) -> "Ascent":
        return self.under(Choice(set_up, set_up))

    def shrink(self) -> None:
        """Save memory in an ascent from which others will only start."""
        self._prices, self._slope = (x.astype(np.float32) for x in (self._prices, self._slope))
        if self._shares is not None:
            self._shares, self._use = self._shares.astype(np.float32), self._use.astype(np.float32)

    def _begin(self, weight: float, step: float, least_weight: float) -> None:
        response = self._respond(self._prices, self._shares)
        self.bound = response.bound
        self.delivered = response.delivered
        """The deliveries that the buyers choose at the best prices."""
        self._blend(response, weight)
        self._step, self._steps, self._least_weight = step, 0, least_weight

    def _respond(self, prices: Floats, shares: Floats | None) -> Response:
        if shares is not None:
            self._batches.scaled_to(shares, self.relaxation.setup_costs(prices) * self.undecided)
        return self.relaxation.respond(prices, shares, self.setups)

    def _blend(self, response: Response, weight: float) -> None:
        self._use *= 1 - weight
        self._use.ravel()[response.shares_paid] += weight
        self._slope += weight * (response.slope - self._slope)
        self.mean_set_up += weight * (response.set_up - self.mean_set_up)
        self.mean_delivered += min(weight, _DELIVERY_WEIGHT) * (
            response.delivered - self.mean_delivered
        )

    def climb(self, steps: int, target: float, cutoff: float, deadline: Deadline) -> "Ascent":
        """Take steps towards a guess of the best bound, and stop early at `cutoff`."""
        rows, failures = len(self._pace), 0
        if self._shares is not None:
            even = self._batches.even * self._batches.spread(self.undecided)
        for _ in range(steps):
            if self.bound >= cutoff or deadline.passed:
                break
            way = self._slope * self._scale * ((self._prices > 0) | (self._slope > 0))
            way[:rows] *= self._pace
            rise, shares, shift = way @ self._slope, None, np.empty(0)
            if self._shares is not None:
                shift, further = self._batches.direction(self._shares, self._use, even)
                rise += further
            if not rise > 1e-12 * abs(self.bound):
                if not self._steps:
                    break
                # The mean has cancelled out, but the slope at the best prices may not have.
                self._begin(1, self._step, self._least_weight)
                continue
            aim = abs(target - self.bound) + self.above(_OVERSHOOT) - self.bound
            length = self._step * aim / rise
            prices = self._allowed(self._prices + length * way)
            if self._shares is not None:
                shares = np.maximum(self._shares + length * shift, 0)
            response = self._respond(prices, shares)
            if response.bound > self.bound:
                if response.slope @ way + shift.take(response.shares_paid).sum() > 0:
                    self._step = min(self._step * _GROWTH, _MOST_STEP)
                self.bound, self.delivered = response.bound, response.delivered
                self._prices, self._shares, failures = prices, shares, 0
            elif (failures := failures + 1) == _PATIENCE:
                self._step, failures = max(self._step * _SHRINKAGE, _LEAST_STEP), 0
            agreement = np.sign(response.slope[:rows] * self._slope[:rows] * prices[:rows])
            change = _PACE_CHANGE[agreement.astype(np.int64) + 1]
            self._pace = np.minimum(np.maximum(self._pace * change, _LEAST_PACE), _MOST_PACE)
            self._steps += 1
            weight = min(_FIRST_WEIGHT, 6 / (self._steps + 10))
            self._blend(response, max(weight, self._least_weight))
        return self

    def _allowed(self, prices: Floats) -> Floats:
        if (row := self.relaxation.setting.limits.share_row) >= 0:
            prices[row] = min(prices[row], self.relaxation.leftovers.most_share_price)
        return np.maximum(prices, 0)
