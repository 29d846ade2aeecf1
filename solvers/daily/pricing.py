"""What each path costs at given prices of the flows, without listing the paths.

A sale on day d takes source k and waits w nights at the buyer. Source k is the batch whose units
have then been stored for k nights, or one of the vendor's opening lots. For a unit sold, it costs

    skew[w] * of_sources[k, d] + of_waits[w, d].

The first term counts every night as spent at the vendor, and the second corrects the last w.
The steps named here are those of docs/proofs/daily-production.md.
"""

from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from perishlot.formulations.common.instance import Flags, Floats, Integers
from perishlot.formulations.daily_production.linear import rank_in_group
from perishlot.solvers.daily.problem import DailyProblem


class SalesGrid:
    """The sales by day and cell, with the sources and waits that are open to each.

    A cell is a row of demand, in an order that makes sums by buyer quick: every buyer's first row,
    then every buyer's second, and so on. Cells of one kind have the same sources at the same costs.
    """

    def __init__(self, problem: DailyProblem) -> None:
        self.problem, n, m = problem, problem.network, problem.model
        self.buyer = buyer = np.argsort(n.transit_time, kind="stable")
        order = np.lexsort((n.product, n.buyer))
        cells = rank_in_group(n.buyer[order]) * len(buyer) + buyer.argsort()[n.buyer[order]]
        self.row = row = np.zeros((cells.max() // len(buyer) + 1) * len(buyer), dtype=np.int64)
        row[cells], self.cell = order, cells[order.argsort()]
        self.exists = np.isin(np.arange(len(row)), cells)
        self.column = np.arange(len(row)) % len(buyer)
        self.product, self.transit = n.product[row], n.transit_time[n.buyer[row]]

        self.days = n.days + bool(problem.demand[:, n.days :].any())
        days = np.arange(self.days)[:, None]
        self.demand: Floats = problem.opening.net_demand[row, days] * self.exists
        self.covered: Floats = problem.demand[row, days] * self.exists - self.demand
        """The demand that the buyer's own stock would serve."""
        # These are places in `v`. Deliveries and lots go by their day of arrival.
        self.loss, leaves = problem.loss[row, days], days - n.transit_time[buyer]
        self.delivery = m.delivered.places[buyer, leaves % n.days]
        self.lot = m.lots.places[row, (days - self.transit) % n.days]
        self.has_ruled_lots = bool(problem.in_rules[self.lot].any())
        self.is_open = n.repeat | ((leaves >= 0) & (days < n.days))
        self.is_open &= problem.upper[self.delivery] > 0
        self._add_sources()
        self._add_waits()

    def _add_sources(self) -> None:
        """By source, day and kind."""
        problem, n, opening = self.problem, self.problem.network, self.problem.opening
        # Step 5: a lot is deemed as fresh as the buyer's own freshest.
        deemed = np.full(len(n.buyer), opening.made_on.min(initial=0))
        np.maximum.at(deemed, opening.row[opening.own], opening.made_on[opening.own])
        deemed *= bool(opening.vendor_count)
        traits = [problem.reach, problem.oldest_leaving, problem.most_nights[:, -1], deemed]
        of_cells = np.array([self.product, self.transit, *(each[self.row] for each in traits)])
        _, first, kind = np.unique(of_cells, axis=1, return_index=True, return_inverse=True)
        self.kind, row, product = kind.ravel(), self.row[first], self.product[first]
        self.kind_product, self.ages = product, max(int(problem.reach.max()), 1)

        of_lots = opening.product[: opening.vendor_count]
        lots = np.full((rank_in_group(of_lots).max(initial=-1) + 1, len(n.unit_cost)), -1)
        lots[rank_in_group(of_lots), of_lots] = np.arange(len(of_lots))
        leaves = np.arange(self.days)[:, None] - self.transit[first]
        lot = lots[:, None, product] + 0 * leaves
        stay = np.arange(self.ages)[:, None, None] + 0 * leaves
        made_on, nights = np.r_[opening.made_on, 0][lot], np.concatenate([stay, leaves + 0 * lot])
        self.opening_lot = np.concatenate([0 * stay - 1, lot])
        self.start = (leaves - nights) % n.days
        batch = problem.model.production.places[product, self.start[: self.ages]]
        self.source = np.concatenate([batch, np.r_[problem.drawn, 0][lot]])
        may_make = problem.setups.may[product, self.start[: self.ages]] & ~problem.barred[batch]
        exists = np.concatenate([may_make & (n.repeat | (leaves >= stay)), lot >= 0])
        stored = np.concatenate([stay, leaves - np.maximum(made_on, deemed[row])])
        in_date = stored <= problem.most_nights[row, : self.days].T
        self.usable: Flags = exists & in_date & (nights >= 0) & (nights < problem.reach[row])
        self.nights = nights * self.usable
        held = self.nights + self.transit[first] * self.usable
        self.taken = n.vendor_survival[product] ** -held
        """The units that start, for one that would arrive on the day of sale."""
        least_wait = np.concatenate([stay, leaves - made_on]) - problem.oldest_leaving[row]
        self.least_wait: Integers = (least_wait * self.usable).take(self.kind, axis=2)
        """By source, day and cell: after a shorter wait, the unit was too old to leave."""

    def _add_waits(self) -> None:
        """By wait, and then by cell or day."""
        problem, n, row = self.problem, self.problem.network, self.row
        self.waits = min(self.ages, problem.most_waits)
        waits, reach = np.arange(self.waits)[:, None], problem.reach[row]
        nights = np.minimum(waits, np.maximum(reach - 1, 0))
        self.arrived: Floats = n.survival[row] ** -nights
        """The units that arrive, for one that is sold."""
        self.road = np.where(reach > 0, n.road_survival[row], 1)
        self.skew: Floats = self.arrived * n.vendor_survival[self.product] ** nights
        """How many more must start than if they had waited at the vendor."""
        arrival = np.arange(self.days) - waits
        self.arrival, began = arrival % self.days, (n.repeat | (arrival >= 0))[..., None]
        ships = self.is_open[:, self.column] & ~problem.barred[self.lot] & self.exists
        self.may_use: Flags = ships[self.arrival] & began & (waits < reach)[:, None]

    def by_buyer(self, values: Floats) -> Floats:
        sums: Floats = values.reshape(*values.shape[:-1], -1, len(self.buyer)).sum(axis=-2)
        return sums


class Storage(NamedTuple):
    """What follows from the prices of stocks, write-offs and lost sales."""

    of_sources: Floats
    of_waits: Floats
    lost: Floats
    """By day and cell: a sale that takes none of the paths."""
    disposal: Floats = np.zeros(0)
    """By day and cell: the cheapest end of a fresh unit that is not sold."""
    vendor_disposal: Floats = np.zeros(0)
    """The same at the vendor, by day and product."""
    of_own_stock: Floats = np.zeros(0)
    """By day and cell: selling a unit of the buyer's own stock, less its disposal."""
    constant: float = 0.0
    """The disposal of all opening stock."""
    price: Floats = np.zeros(0)
    """The prices at which these were found."""


class PathPrices:
    """At `price`. Any `storage` is from the same prices, or lower ones for lots and drawn stock."""

    def __init__(self, grid: SalesGrid, price: Floats, storage: Storage | None = None) -> None:
        self.grid, self.price, self.storage = grid, price, storage or _storage(grid, price)
        self.of_sources: Floats = (price[grid.source] + self.storage.of_sources) * grid.taken
        self.of_waits = self.storage.of_waits
        if storage and grid.has_ruled_lots:
            extra = (price[grid.lot] - storage.price[grid.lot]) / grid.road
            self.of_waits = self.of_waits + extra[grid.arrival] * grid.arrived[:, None]

    def unsold(self, of_sources: Floats) -> Floats:
        """By day and cell: the cheapest unit that arrives and is not sold."""
        costs: Floats = of_sources.min(axis=0)[:, self.grid.kind] + self.of_waits[0]
        return costs + self.storage.disposal

    @cached_property
    def rays_through(self) -> Floats:
        """Step 3, by batch and lot in `v`: the cheapest unit that is made and ends there unsold."""
        g, x, rays = self.grid, self.grid.problem.model.production.places, self.price + np.inf
        rays[x] = np.where(g.problem.setups.may, self.price[x], np.inf)
        rays[x] += self.storage.vendor_disposal.T
        np.minimum.at(rays, g.lot, self.unsold(self.of_sources[: g.ages]) * g.road)
        return rays

    @cached_property
    def rays(self) -> tuple[Floats, Floats]:
        """The cheapest of those for each product, and for each row."""
        m, n = self.grid.problem.model, self.grid.problem.network
        by_product = self.rays_through[m.production.places].min(axis=1)
        np.minimum.at(by_product, n.product, by_row := self.rays_through[m.lots.places].min(axis=1))
        return by_product, by_row


def _storage(g: SalesGrid, price: Floats) -> Storage:
    problem, n, m, days = g.problem, g.problem.network, g.problem.model, np.arange(g.days)[:, None]
    holding, vendor_holding = price[m.buyer_stock.places], price[m.vendor_stock.places]
    nights = np.arange(-1, g.nights.max())
    surviving = n.vendor_survival[:, None, None] ** nights.clip(0) * (nights >= 0)
    so_far = (vendor_holding[:, (days[: n.days] + nights) % n.days] * surviving).cumsum(axis=2)
    of_sources = np.where(g.usable, so_far[g.kind_product, g.start, g.nights], np.inf)

    at_buyer = holding[g.row, days % n.days][g.arrival[1:]] * g.arrived[1:, None]
    at_vendor = vendor_holding[g.product, (days - g.transit) % n.days][g.arrival[1:]]
    at_vendor *= (g.arrived / g.skew / g.road)[1:, None]
    of_waits = (price[g.lot] / g.road)[g.arrival] * g.arrived[:, None]
    of_waits[1:] += at_buyer.cumsum(axis=0) - g.skew[1:, None] * at_vendor.cumsum(axis=0)
    of_waits[~g.may_use] = np.inf

    # Step 7: a sale may take a path that is too long to follow, at the least that this costs.
    night = np.minimum(holding.min(axis=1), vendor_holding.min(axis=1)[n.product])
    unit = price[m.production.places].min(axis=1) * ~n.vendor_opening_stock.any(axis=1)
    far = np.where(problem.is_truncated, unit[n.product] + night * problem.reach, np.inf)[g.row]
    far = np.where(n.repeat | (days >= problem.reach[g.row]), far, np.inf)
    storage = Storage(of_sources, of_waits, np.minimum(price[g.loss], far), price=price)
    has_unsold = len(problem.opening.row) or problem.case_size.any() or problem.rewards_surplus
    return _with_disposal(g, storage) if has_unsold else storage


def _with_disposal(g: SalesGrid, storage: Storage) -> Storage:
    """Steps 3 and 5: each opening lot pays its disposal, and a sale from it is refunded that."""
    problem, n, m, opening = g.problem, g.problem.network, g.problem.model, g.problem.opening
    price, days, top = storage.price, np.arange(g.days)[:, None], g.ages + n.transit_time.max()
    holding, is_followed = price[m.buyer_stock.places], n.by_product(problem.is_truncated) == 0
    at_buyers = _disposal(holding, price[m.write_offs.places], n.survival, top, n.repeat)
    prices = price[m.vendor_stock.places], price[m.vendor_write_offs.places]
    at_vendor = _disposal(*prices, n.vendor_survival, top, n.repeat) * is_followed
    at_buyers *= is_followed[n.product]

    last_day, own = opening.made_on + n.shelf_life[opening.product] - 1, opening.own
    left = np.clip(last_day - opening.day, 0, top)
    of_lots = at_vendor[left, 0, opening.product]
    of_lots[own] = at_buyers[left[own], opening.day[own], opening.row[own]]
    if (lot := g.opening_lot[g.ages :, :, g.kind]).size:
        there = storage.of_waits[0] + at_buyers[np.clip(last_day[lot] - days, 0, top), days, g.row]
        drawn = (price[g.source] + storage.of_sources)[g.ages :, :, g.kind]
        shipped = drawn + there / g.taken[g.ages :, :, g.kind]
        np.minimum.at(of_lots, lot[lot >= 0], shipped[lot >= 0])
        storage.of_sources[g.ages :] -= of_lots[g.opening_lot[g.ages :]]

    each = holding[opening.row[own]] * opening.surviving[:, : n.days]
    kept = np.c_[0 * own, (each * (np.arange(n.days) >= opening.day[own, None])).cumsum(axis=1)]
    of_each = (kept[:, : opening.sellable.shape[1]] - of_lots[own, None]) / opening.surviving
    of_own_stock = np.full((len(g.row), of_each.shape[1]), np.inf)
    of_each[~opening.sellable] = np.inf
    np.minimum.at(of_own_stock, g.cell[opening.row[own]], of_each)
    # It must not pay to turn a sale away, and keep its unit for a later one.
    most, may_refuse = np.full(len(g.row), np.inf), (g.covered > 0) & ~problem.barred[g.loss]
    for day, (lost, next_lost) in enumerate(pairwise(storage.lost if may_refuse.any() else ())):
        most = np.minimum(most, np.where(may_refuse[day], lost, np.inf)) + holding[g.row, day]
        most /= np.maximum(n.survival[g.row], 1e-9)
        np.minimum(next_lost, most, out=next_lost)
    life = np.minimum(n.shelf_life - 1, top)
    return storage._replace(
        disposal=at_buyers[life[g.product], days, g.row],
        vendor_disposal=at_vendor[life, days[: n.days], np.arange(len(life))],
        of_own_stock=of_own_stock.T,
        constant=float(of_lots @ opening.units),
    )


def _disposal(keep: Floats, write_off: Floats, survival: Floats, top: int, repeat: bool) -> Floats:
    """By the nights k that a unit may yet be kept, day t and stock: the cheapest way to lose it.

    G(k, t) = min(write_off(t), keep(t) + survival G(k - 1, t + 1)), and it is 0 after the horizon.
    """
    stocks, days = keep.shape
    costs = np.zeros((top + 1, days + 1, stocks))
    tomorrow = np.arange(1, days + 1) % (days + 1 - repeat)
    costs[0, :days] = write_off.T
    for before, after in pairwise(costs):
        np.minimum(costs[0, :days], keep.T + survival * before[tomorrow], out=after[:days])
    return costs
