"""The limits that the search enforces, turned into ranges of its own variables.

Any other limit is left out, which keeps the bound valid.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from perishlot.formulations.batch_production.equations import Chain
from perishlot.formulations.batch_production.instance import BatchProduction
from perishlot.formulations.common.instance import Floats

# Limits are widened by this share, so that rounding never cuts off a policy that sits on one.
ROUNDING = 1e-12
_BISECTIONS = 56

Range = tuple[Any, Any]


class Region:
    """Each range is (low, high): numbers, or arrays over the buyers."""

    def __init__(self, instance: BatchProduction, chain: Chain) -> None:
        self._chain, self._staggered = chain, instance.schedule.staggered
        self._stated = _stated_ranges(instance)
        k, demand = chain.deterioration_rate, chain.total_demand

        self.cycle = _within(instance.cycle_range, self._range("cycle_time"))
        self.rate = _within(chain.production_rates, self._range("production_rate"))
        fewest, most = _within((1, instance.schedule.max_deliveries), self._range("deliveries"))
        self.deliveries = np.ceil(fewest * (1 - ROUNDING)), np.floor(most * (1 + ROUNDING))
        self.interval = self._interval_range(instance.cycle_range[1])

        shares = np.array(self._range("deterioration_share"))
        least_waste, most_waste = _within(
            demand * shares / (1 - shares.clip(max=1)), self._range("waste_rate")
        )
        self._stock = _within(self._range("system_stock"), _over(least_waste, most_waste, k))
        self._utilization = _within((0, 1), self._range("utilization"))

    def stock(self, cycle: Range, pace: Range) -> Range:
        """The system stock I allowed anywhere in ranges of cycle time T and pace 1/P."""
        demand, k = self._chain.total_demand, self._chain.deterioration_rate
        least, most = _widened(self._output(cycle, pace))
        return _within(_widened(self._stock), _over(least - demand, most - demand, k))

    def overstep(self, cycle: Floats, pace: Floats, stock: Floats) -> Floats:
        """By what share a system stock passes its limits at a cycle time and pace."""
        output = self._chain.total_demand + self._chain.deterioration_rate * stock
        least, most = self._output((cycle, cycle), (pace, pace))
        below = np.maximum(self._stock[0] / stock, least / output)
        above = np.maximum(stock / self._stock[1], output / most)
        return np.asarray(np.maximum(np.maximum(below, above) - 1, 0))

    def _output(self, cycle: Range, pace: Range) -> Range:
        """Utilization, batch size and production time are each a multiple of the output D + k I."""
        allowed: Range = (0.0, math.inf)
        for (low, high), factor in (
            (self._utilization, pace),
            (self._stated.get("batch_size", (None, None)), cycle),
            (
                self._stated.get("production_time", (None, None)),
                (cycle[0] * pace[0], cycle[1] * pace[1]),
            ),
        ):
            if low is not None:
                allowed = _within(allowed, (low / factor[1], high / factor[0]))
        return allowed

    def _range(self, quantity: str) -> Range:
        low, high = self._stated.get(quantity, (0.0, math.inf))
        return low, high

    def _interval_range(self, longest: float) -> Range:
        """Lot size and stock grow with the interval, and a buyer's cost is convex in it."""
        chain, k = self._chain, self._chain.deterioration_rate
        allowed = self._range("interval")
        least_lot, most_lot = self._range("lot_size")
        # No single lot may use up the capacity. Saying so keeps e^(kt) small at high rates.
        if k * longest > 1:
            spare = self.rate[1] - (0 if self._staggered else chain.total_demand)
            most_lot = np.fmin(most_lot, spare / k * (1 + ROUNDING))
        if "lot_size" in self._stated or np.isfinite(most_lot).any():
            cover = least_lot / chain.demand, np.maximum(most_lot, 0) / chain.demand
            lasts = cover if k == 0 else (np.log1p(k * cover[0]) / k, np.log1p(k * cover[1]) / k)
            allowed = _within(allowed, lasts)

        # Wider than any interval, so that a limit which is never met leaves an empty range.
        ends = np.full((2, len(chain.demand)), [[self.cycle[0] * 1e-7], [2 * longest]])
        if "buyer_stock" in self._stated:
            low, high = self._stated["buyer_stock"]
            first = _boundary(lambda t: chain.buyer_stock(t) < low, *ends)
            last = _boundary(lambda t: chain.buyer_stock(t) <= high, *ends)
            allowed = _within(allowed, (first, last))
        if "buyer_cost" in self._stated:
            allowed = _within(allowed, self._affordable(self._stated["buyer_cost"][1], *ends))
        return allowed

    def _affordable(self, most: Any, shortest: Floats, longest: Floats) -> Range:
        chain = self._chain

        def cost(interval: Floats) -> Floats:
            return chain.ordering_cost / interval + chain.stock_cost * chain.buyer_stock(interval)

        cheapest = _boundary(lambda t: cost(t * 1.000001) < cost(t / 1.000001), shortest, longest)
        most = most + ROUNDING * np.abs(most)
        first = _boundary(lambda t: cost(t) > most, shortest, cheapest)
        last = _boundary(lambda t: cost(t) <= most, cheapest, longest)
        return np.where(cost(cheapest) > most, np.inf, first), last


def _stated_ranges(instance: BatchProduction) -> dict[str, list[Any]]:
    ranges: dict[str, list[Any]] = {}
    for limit in instance.stated_limits():
        ends = ranges.setdefault(limit.quantity, [0.0, math.inf])
        side, tighter = (1, min) if limit.upper else (0, max)
        if limit.member is None:
            ends[side] = limit.bound
            continue
        if not isinstance(ends[side], np.ndarray):
            ends[side] = np.full(len(instance.buyers), ends[side])
        ends[side][limit.member] = tighter(ends[side][limit.member], limit.bound)
    return ranges


def _within(first: Any, second: Any) -> Range:
    # NaN stands for 0/0, a limit of 0 on a quantity that is always 0, and is passed over.
    return np.fmax(first[0], second[0]), np.fmin(first[1], second[1])


def _widened(ends: Range) -> Range:
    return ends[0] * (1 - ROUNDING), ends[1] * (1 + ROUNDING)


def _over(low: Any, high: Any, rate: float) -> Range:
    """The range of x for which rate * x is in a range. At a rate of 0 that is all or nothing."""
    return np.divide(low, rate), np.divide(high, rate)


def _boundary(holds: Callable[[Floats], Any], low: Floats, high: Floats) -> Floats:
    """Where a condition that holds up to some point of each range ceases to hold."""
    for _ in range(_BISECTIONS):
        middle = np.sqrt(low * high)
        below = holds(middle)
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    return low
