"""The line's capacity and the stated limits, as linear rows over a few measures of a plan."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from perishlot.formulations.common.instance import Flags, Floats, Integers
from perishlot.formulations.common.limits import Limit
from perishlot.formulations.daily_production.network import Network
from perishlot.solvers.daily.opening import OpeningLots

DELIVERY_COUNTS = frozenset({"deliveries", "day_deliveries", "total_deliveries"})
# A surplus that is written off at once can meet a lower limit on these, at no more cost than any.
_WITH_LOWER_LIMITS = DELIVERY_COUNTS | {
    *("setups", "batch_size", "load", "day_load", "utilization", "supply")
}


class Measures:
    """The place of each measure in one vector."""

    def __init__(self, n: Network, lots: int) -> None:
        self.count = 0
        self.made, self.set_up = (self._next(*n.setup_cost.shape) for _ in range(2))
        self.load, self.delivered = (self._next(*n.may_leave.shape) for _ in range(2))
        self.waste = self._next(len(n.unit_cost))
        self.unmet = self._next(len(n.buyer))
        self.drawn = self._next(lots)
        """What is shipped of each lot of the vendor's opening stock."""
        self.priced_count = self.count
        self.vendor_stock = self._next(*n.setup_cost.shape)
        self.buyer_stock = self._next(*n.demand.shape)
        self.is_flow = np.ones(self.count, dtype=bool)
        self.is_flow[self.set_up] = self.is_flow[self.delivered] = False
        self.owner = np.full(self.count, -1)
        self.owner[self.load] = self.owner[self.delivered] = np.arange(len(self.load))[:, None]
        self.owner[self.buyer_stock], self.owner[self.unmet] = n.buyer[:, None], n.buyer

    def _next(self, *shape: int) -> Integers:
        places = self.count + np.arange(np.prod(shape)).reshape(shape)
        self.count += places.size
        return places


class _Sum(NamedTuple):
    """A quantity: its last axis is summed, with weights, and `constant` is added."""

    places: Integers
    weights: ArrayLike = 1.0
    constant: ArrayLike = 0.0
    switch: Integers | None = None
    """The set-up or delivery without which it is 0, and has no lower limit."""


class LimitRows:
    """Rows `sum(weight * measure) <= side`. A limit that has no such form is left out."""

    def __init__(self, n: Network, opening: OpeningLots, stated: Sequence[Limit]) -> None:
        self.measures = m = Measures(n, opening.vendor_count)
        self.share_row, self.share = -1, 0.0
        """The row of the limit on the share of waste, if there is one, and that limit."""
        self._parts: list[tuple[Integers, Floats, Floats]] = []
        road_waste = opening.road_waste
        if shares := [x.bound for x in stated if x[:2] == ("deterioration_share", True)]:
            self.share_row, self.share = 0, min(shares)
            weights = np.r_[np.ones(m.waste.size), np.full(m.made.size, -self.share)]
            side = self.share * n.opening_supply - road_waste.sum()
            self._add(np.r_[m.waste, m.made.ravel()][None], weights, side)
        if rates := [x.bound for x in stated if x[:2] == ("fill_rate", False)]:
            self._add(m.unmet[None], 1.0, (1 - max(rates)) * n.demand.sum())
        self._add(m.drawn[:, None], 1.0, opening.units[: opening.vendor_count])
        if n.unit_time.any() or n.setup_time.any():
            stated = [*stated, Limit("utilization", True, 1.0, None, "capacity")]
        for name, quantity in _sums(n, m, road_waste):
            for upper in (True, False) if name in _WITH_LOWER_LIMITS else (True,):
                if own := [x for x in stated if x[:2] == (name, upper)]:
                    by_day = name in ("utilization", "day_load", "day_deliveries")
                    self._add_limits(quantity, own, n.working if by_day else None)
        self._gather()

    def _add_limits(self, quantity: _Sum, limits: list[Limit], only: Flags | None) -> None:
        places, sign = quantity.places, 1 if limits[0].upper else -1
        sides = np.full(places.shape[:-1], np.inf)
        for limit in limits:
            where = slice(None) if limit.member is None else limit.member
            sides[where] = np.minimum(sides[where], sign * limit.bound)
        kept = np.isfinite(sides) & (True if only is None else only)
        weights = sign * np.broadcast_to(np.asarray(quantity.weights), places.shape)[kept]
        places, sides = places[kept], (sides - sign * np.asarray(quantity.constant))[kept]
        if quantity.switch is None:
            self._add(places, weights, sides)
        else:
            places = np.column_stack([places, quantity.switch[kept]])
            self._add(places, np.column_stack([weights, -sides]), 0.0)

    def _add(self, places: Integers, weights: ArrayLike, sides: ArrayLike) -> None:
        spread = np.broadcast_to(np.asarray(weights, dtype=np.float64), places.shape)
        self._parts.append((places, spread, np.full(len(places), sides, dtype=np.float64)))

    def _gather(self) -> None:
        m, parts = self.measures, self._parts
        self.side: Floats = np.concatenate([sides for *_, sides in parts])
        terms = np.concatenate([np.full(len(places), places.shape[1]) for places, *_ in parts])
        row = np.repeat(np.arange(len(self.side)), terms)
        place = np.concatenate([places.ravel() for places, *_ in parts])
        weight = np.concatenate([weights.ravel() for _, weights, _ in parts])
        order = np.flatnonzero(weight)[np.argsort(place[weight != 0], kind="stable")]
        self.row: Integers = row[order]
        self.place: Integers = place[order]
        self.weight: Floats = weight[order]
        lower = (self.weight < 0) & (self.row != self.share_row)
        self.wants_surplus = self._rows_with(lower & m.is_flow[self.place])
        """By row: whether units that nobody buys could help to meet it."""
        self.wants_empties = bool(
            (lower & (self.side[self.row] < 0) & ~m.is_flow[self.place]).any()
        )
        self.priced = ~self.wants_surplus & ~self._rows_with(self.place >= m.priced_count)
        self.are_counts = ~self._rows_with(m.is_flow[self.place] | (self.weight % 1 > 0))
        self.count_losses = self.involve(m.waste, m.unmet)
        self._priced_terms = slice(np.searchsorted(self.place, m.priced_count))
        self.owner = np.full(len(self.side), -1)
        """The buyer whom a row alone concerns, or -1."""
        self.owner[self.row] = m.owner[self.place]
        self.owner[self._rows_with(self.owner[self.row] != m.owner[self.place])] = -1

    def _rows_with(self, entries: Flags) -> Flags:
        return np.bincount(self.row[entries], minlength=len(self.side)) > 0

    def involve(self, *measures: Integers) -> bool:
        """Whether any row has a term in one of these measures."""
        ends = [(each.flat[0], each.flat[-1] + 1) for each in measures if each.size]
        return any(np.ptp(np.searchsorted(self.place, pair)) for pair in ends)

    def usage(self, measured: Floats) -> Floats:
        """The left side of each row."""
        return totals(self.row, self.weight * measured[self.place], len(self.side))

    def priced_usage(self, measured: Floats) -> Floats:
        """The same from the measures that may have a price."""
        own = self._priced_terms
        return totals(self.row[own], self.weight[own] * measured[self.place[own]], len(self.side))

    def measure_prices(self, prices: Floats) -> Floats:
        """What a unit of each of those measures costs at these prices of the rows."""
        own, count = self._priced_terms, self.measures.priced_count
        return totals(self.place[own], self.weight[own] * prices[self.row[own]], count)

    def terms(self, places: Integers) -> tuple[Integers, Integers, Floats]:
        """Every term in these measures: its index in `places`, its row and its weight."""
        first, end = (np.searchsorted(self.place, places, side) for side in ("left", "right"))
        owner = np.repeat(np.arange(len(places)), end - first)
        term = np.arange(len(owner)) + (end - np.cumsum(end - first))[owner]
        return owner, self.row[term], self.weight[term]


def totals(group: Integers, values: Floats, groups: int) -> Floats:
    """The sum of the values in each group."""
    return np.bincount(group, values, groups).astype(np.float64, copy=False)


def _sums(n: Network, m: Measures, road_waste: Floats) -> Iterator[tuple[str, _Sum]]:
    line = np.hstack([m.made.T, m.set_up.T])
    yield "utilization", _Sum(line, np.r_[n.unit_time, n.setup_time])
    yield "batch_size", _Sum(m.made[..., None], switch=m.set_up)
    yield "setups", _Sum(m.set_up)
    yield "supply", _Sum(m.made.reshape(1, -1), constant=n.opening_supply)
    yield "load", _Sum(m.load[..., None], switch=m.delivered)
    yield "day_load", _Sum(m.load.T)
    yield "deliveries", _Sum(m.delivered)
    yield "day_deliveries", _Sum(m.delivered.T)
    yield "total_deliveries", _Sum(m.delivered.reshape(1, -1))
    yield "product_waste", _Sum(m.waste[:, None], constant=road_waste)
    yield "waste", _Sum(m.waste[None], constant=road_waste.sum())
    yield "unmet_demand", _Sum(m.unmet[:, None])
    yield "vendor_stock", _Sum(m.vendor_stock[..., None])
    yield "buyer_stock", _Sum(m.buyer_stock[..., None])
