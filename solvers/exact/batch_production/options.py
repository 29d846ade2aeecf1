"""Each buyer's choice among delivery counts, once the lead has a price."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from perishlot.base.errors import NotApplicableError
from perishlot.formulations.batch_production.equations import Chain
from perishlot.formulations.batch_production.instance import BatchProduction
from perishlot.formulations.common.instance import Floats, Integers
from perishlot.formulations.cyclic.cycle import divisor_table
from perishlot.formulations.cyclic.series import phi2
from perishlot.solvers.exact.batch_production.coupling import bending
from perishlot.solvers.exact.batch_production.region import ROUNDING, Region
from perishlot.solvers.exact.batch_production.rows import Boxes, Rows

# A table of this many numbers stays in the processor's cache.
_CHUNK = 120_000
_LARGEST_TABLE = 60_000_000


@dataclass
class Menus(Rows):
    """What the buyers may choose from in each box."""

    cycle: Floats
    pace: Floats
    shrink: Floats
    """[box, 2]: the factors that put the chords of 1/T and of a stock below their curves."""
    days: Integers
    fewest: Floats
    """[box, buyer], or [box, 1] where all buyers have the same range of counts."""
    most: Floats


class Options:
    """The buyers' part of the cost: sum of A_i/t_i + p_i B_i, with the set-up cost.

    With common deliveries the buyers act as one, whose data are their sums.
    """

    def __init__(self, instance: BatchProduction, chain: Chain, region: Region) -> None:
        self.chain = chain
        self._day = instance.day if instance.whole_days else None
        terms = np.stack([chain.delivery_cost, chain.stock_premium * chain.demand, chain.demand])
        (fewest, most), (shortest, longest) = region.deliveries, region.interval
        if instance.schedule.common_deliveries:
            terms = terms.sum(axis=1, keepdims=True)
            fewest, shortest = np.max(fewest), np.max(shortest)
            most, longest = np.min(most), np.min(longest)
        self.count_range, self.interval_range = (fewest, most), (shortest, longest)
        self.terms: Floats = terms
        """[3, buyer]: A_i, p_i D_i and D_i."""
        per_delivery, premium, demand = terms
        self._features = np.stack(
            [per_delivery, premium.clip(min=0), premium.clip(max=0), demand], axis=1
        )
        self._pull = np.nanmax(self._features[:, 1] / per_delivery, initial=0) / 2
        self._lead_pull = np.max(demand / per_delivery)
        if self._day:
            self._divisors = divisor_table(instance.schedule.day_range(self._day)[1])

    def __len__(self) -> int:
        return len(self._features)

    def menus(self, boxes: Boxes) -> Menus:
        """A count is on the menu if the buyer's limits allow it anywhere in the box."""
        short, long = boxes.cycle[:, :1], boxes.cycle[:, -1:]
        shortest, longest = self.interval_range
        fewest = np.fmax(self.count_range[0], np.ceil(short / longest * (1 - ROUNDING)))
        most = np.fmin(self.count_range[1], np.floor(long / shortest * (1 + ROUNDING)))
        days = np.zeros(len(boxes), dtype=np.int64)
        if self._day:
            days = np.rint(short[:, 0] / self._day).astype(np.int64)
            most = self._divisor_at_most(days, most)
            # The smallest divisor from `fewest` up is the partner of a largest one.
            partner = self._divisor_at_most(days, np.floor(days[:, None] / fewest))
            fewest = days[:, None] / partner
        shrink = np.hstack(
            [
                4 * short * long / (short + long) ** 2,
                1 / (1 + bending(self.chain.deterioration_rate, boxes)),
            ]
        )
        return Menus(*boxes.corners(), shrink, days, fewest, most)

    def lead_at(self, menus: Menus, counts: Floats) -> Floats:
        """The lead at each corner for counts shaped like `Menus.fewest`."""
        k, demand = self.chain.deterioration_rate, self.terms[2]
        interval = menus.cycle[:, :, None] / counts[:, None, :]
        lots = interval if k == 0 else np.expm1(k * interval) / k
        total = lots @ demand if counts.shape[1] > 1 else lots[:, :, 0] * demand.sum()
        return np.where(menus.pace > 0, total * menus.pace, 0)

    def fixed_cost(self, menus: Menus) -> Floats:
        return self.chain.setup_cost * menus.shrink[:, :1] / menus.cycle + self.chain.base_shipping

    def respond(self, menus: Menus, price: Floats) -> tuple[Floats, Floats]:
        """The cost and lead at each corner when every buyer takes its cheapest count."""
        cost, lead = self.fixed_cost(menus), np.empty_like(menus.cycle)
        for rows, width in self._chunks(menus, price):
            part = menus.take(rows)
            counts = self._counts(part, width)
            weights = self._weights(part, counts)
            unit_lead = weights[:, :, 3].copy()
            weights[:, :, 3] *= price[rows, None, None]
            table = self._masked(self._features @ weights, part, counts)
            choice = table.argmin(axis=3)
            cells = np.arange(0, table.size, width).reshape(choice.shape) + choice
            choice += np.arange(0, unit_lead.size, width).reshape(*choice.shape[:2], 1)
            lead[rows] = unit_lead.take(choice) @ self.terms[2]
            cost[rows] += table.take(cells).sum(axis=2)
        return cost - price[:, None] * lead, lead

    def table(self, menu: Menus, price: float, stretch: int = 1) -> tuple[Floats, Floats, Floats]:
        """For one box: the counts, and cost and lead as [corner, buyer, count].

        Beyond the last count, cost + price * lead only rises. `stretch` goes further still.
        """
        reach = self._reach(menu, np.array([price])) * stretch
        counts = self._counts(menu, int(self._widths(menu, reach)[0]))
        weights = self._weights(menu, counts)
        cost = self._masked(self._features[:, :3] @ weights[:, :, :3], menu, counts)
        return counts[0], cost[0], self.terms[2][:, None] * weights[0, :, None, 3]

    def _reach(self, menus: Menus, price: Floats) -> Floats:
        """A count beyond which no buyer gains: there A_i/t^2 > D_i e^(kt) (p_i/2 + price/P)."""
        long = menus.cycle[:, -1]
        lead_price = np.where(
            price * menus.pace[:, 0] > 0, price * menus.pace[:, 0] * self._lead_pull, 0
        )
        decay = self.chain.deterioration_rate * long
        reach = long * np.sqrt((self._pull + lead_price) / menus.shrink[:, 0])
        reach = np.maximum(reach, np.maximum(decay, 1))
        reach *= np.exp(decay / (2 * reach))
        return np.asarray(np.maximum(np.ceil(reach), menus.fewest.max(axis=1)))

    def _widths(self, menus: Menus, reach: Floats) -> Integers:
        """How many counts it takes to get to `reach`."""
        reach = np.fmin(reach, menus.most.max(axis=1))
        if self._day:
            reach = (self._divisors[menus.days] < reach[:, None]).sum(axis=1) + 1
        if reach.max() * len(self) * menus.cycle.shape[1] > _LARGEST_TABLE:
            raise NotApplicableError(
                "the buyers' delivery counts range too widely; lower schedule.max_deliveries"
            )
        return np.asarray(reach, dtype=np.int64)

    def _chunks(self, menus: Menus, price: Floats) -> Iterator[tuple[Any, int]]:
        """Groups of boxes with about as many counts, each group small enough for one table."""
        widths = self._widths(menus, self._reach(menus, price))
        room = _CHUNK / (len(self) * menus.cycle.shape[1])
        if widths.max() * len(widths) <= room / 4:
            yield slice(None), int(widths.max())
            return
        order = np.argsort(-widths, kind="stable")
        while len(order):
            width = int(widths[order[0]])
            alike = np.count_nonzero(widths[order] > width // 2)
            size = min(alike, math.ceil(room / width))
            yield order[:size], width
            order = order[size:]

    def _counts(self, menus: Menus, width: int) -> Floats:
        if self._day:
            return self._divisors[menus.days, :width]
        return np.arange(1.0, width + 1)[None, :]

    def _weights(self, menus: Menus, counts: Floats) -> Floats:
        """[box, corner, feature, count]: what one unit of each feature costs; last, its lead."""
        k = self.chain.deterioration_rate
        interval = menus.cycle[:, :, None] / counts[:, None, :]
        stock = interval * phi2(k * interval)
        weights = np.empty((*menus.cycle.shape, 4, counts.shape[1]))
        weights[:, :, 0] = menus.shrink[:, :1, None] / interval
        weights[:, :, 1] = menus.shrink[:, 1:, None] * stock
        weights[:, :, 2] = stock
        weights[:, :, 3] = interval * (1 + k * stock) * menus.pace[:, :, None]
        return weights

    def _masked(self, table: Floats, menus: Menus, counts: Floats) -> Floats:
        listed = counts[:, None, :]
        barred = (listed < menus.fewest[:, :, None]) | (listed > menus.most[:, :, None])
        if barred.any():
            np.copyto(table, np.inf, where=barred[:, None])
        return table

    def _divisor_at_most(self, days: Integers, limit: Floats) -> Floats:
        """The largest divisor of each cycle up to a limit, or 0 if there is none."""
        found = np.zeros(limit.shape)
        divisors = self._divisors[days]
        if limit.shape[1] == 1:
            return np.asarray(np.where(divisors <= limit, divisors, 0).max(axis=1, keepdims=True))
        for divisor in divisors.T[:, :, None]:
            np.copyto(found, divisor, where=divisor <= limit)
        return found
