"""The Lagrangian relaxation: at given prices, every set-up and every buyer is decided alone.

One vector holds the prices: of the rows of the limits; then of using a delivery, where the latest
is not sure to be best; and last of using a batch. The last two go by wait or age, day and cell.
"""

from typing import NamedTuple

import numpy as np

from perishlot.formulations.common.instance import Flags, Floats, Integers
from perishlot.solvers.deadline import Deadline
from perishlot.solvers.search.daily.delivery_days import cheapest_days
from perishlot.solvers.search.daily.leftovers import Leftovers
from perishlot.solvers.search.daily.limits import totals
from perishlot.solvers.search.daily.setting import Choice, Setting
from perishlot.solvers.search.daily.tariff import Tariff


class Response(NamedTuple):
    """What is chosen at some prices."""

    bound: float
    slope: Floats
    """By how much the choice passes each priced constraint."""
    set_up: Flags
    delivered: Flags


class Relaxation:
    def __init__(self, setting: Setting, deadline: Deadline) -> None:
        self.setting, self.tariff = setting, Tariff(setting)
        t, n, m = self.tariff, setting.network, setting.limits.measures
        self.leftovers = Leftovers(setting, t.cut, deadline)
        self._limit_count = len(setting.limits.side)
        self.settled_size = self._limit_count + t.waits * t.demand.size * (not t.latest_is_best)
        """How many prices there are when no set-up is left to choose."""
        self.size = self.settled_size + t.ages * t.demand.size
        self._runs = np.flatnonzero(np.diff(t.product, prepend=-1))
        self._batch_of_run = (t.product[self._runs] * n.days + t.made_on[..., None]).ravel()
        self._batch_of_kind = t.kind_product * n.days + t.made_on[..., None]
        self._sales = np.arange(t.demand.size).reshape(t.demand.shape)
        self._by_buyer = (n.days, -1, t.buyers)
        self._delivery_cost = np.where(setting.may_leave, setting.delivery_cost, np.inf)
        self._closed = np.where(t.may_have_left, 0, np.inf)[:, :, None]
        self.batch_demand = t.usable[: t.ages].take(t.kind, axis=2) * t.demand
        self._constant = self.leftovers.cost + float(np.vdot(t.lost_anyway, setting.loss_cost))
        self._base = np.zeros(m.count)
        self._base[m.waste], self._base[m.unmet] = self.leftovers.waste, t.lost_anyway.sum(axis=1)

    def respond(self, prices: Floats, setups: Choice) -> Response:
        """The least priced cost of a plan whose set-ups are within the choice."""
        t, n, limits = self.tariff, self.setting.network, self.setting.limits
        m, (own, of_deliveries, of_batches) = limits.measures, self.split(prices)
        price = limits.measure_prices(own)
        sources = self._source_costs(price, setups.may)
        costs = self._costs_by_wait(sources, of_batches)
        # Waste is what is taken less what is sold.
        costs += (t.wait_cost - price[m.waste][t.product])[:, None]
        delivery_cost = (self._delivery_cost + price[m.delivered]).T
        latest = costs
        if len(of_deliveries):
            by_buyer = costs.reshape(t.waits, *self._by_buyer)
            load = t.load.reshape(t.waits, 1, -1, t.buyers)
            by_buyer += price[m.load].T[t.left_on][:, :, None] * load + self._closed
            costs += of_deliveries
            latest = _least_onwards(costs.copy())
            delivery_cost = delivery_cost - self._rebates(of_deliveries)
        unserved = t.unserved_cost + price[m.unmet][t.row]
        day_costs = t.day_costs(np.minimum(latest, unserved), unserved, delivery_cost)
        least, state = cheapest_days(day_costs, repeat=n.repeat)

        setup_cost = n.setup_cost + price[m.set_up]
        if len(of_batches):
            earned = np.add.reduceat(of_batches * t.demand, self._runs, axis=2).ravel()
            setup_cost -= totals(self._batch_of_run, earned, setup_cost.size).reshape(-1, n.days)
        set_up, delivered = ((setup_cost < 0) | setups.must) & setups.may, (state == 0).T
        bound = least.sum() + setup_cost[set_up].sum() + self._constant
        bound += price @ self._base - own @ limits.side

        slope = np.empty(len(prices))
        if len(slope):
            state = np.tile(state, len(t.row) // t.buyers)
            wait = np.minimum(state, t.waits - 1)
            if len(of_deliveries):
                wait = _first_least(costs, wait)
            served = (state < t.waits) & (costs.take(wait * state.size + self._sales) < unserved)
            skew = np.take_along_axis(t.skew, wait, axis=0) if t.is_skewed else None
            source = _first_least(self._priced(sources, of_batches, skew), wait)
            self._fill_slope(slope, served, wait, source, set_up, delivered)
        return Response(float(bound), slope, set_up, delivered)

    def dearest_optimum(self) -> float:
        """If any plan exists, no bound can reach this: it pays for the dearest of everything."""
        t, setting, n = self.tariff, self.setting, self.setting.network
        if setting.limits.share_row >= 0 or t.cut.any():
            return np.inf
        source = np.where(t.usable, t.source_cost, 0) * t.taken
        path = source.max(axis=0)[:, t.kind] * t.skew.max(axis=0) + t.wait_cost.max(axis=0)
        dearest = np.maximum(path, t.unserved_cost * setting.may_lose[t.row])
        fixed = n.setup_cost.sum() + setting.delivery_cost.sum() + self._constant
        return float(1.01 * (fixed + np.vdot(dearest, t.demand)) + 1)

    def split(self, vector: Floats) -> tuple[Floats, Floats, Floats]:
        """Views of the three kinds of price."""
        first, second, shape = self._limit_count, self.settled_size, self._sales.shape
        links = vector[first:second].reshape(-1, *shape), vector[second:].reshape(-1, *shape)
        return vector[:first], *links

    def by_batch(self, flags: Flags) -> Flags:
        """Flags by product and day, spread over the ages, days and cells that the batch serves."""
        spread: Flags = flags.take(self._batch_of_kind).take(self.tariff.kind, axis=2)
        return spread

    def _source_costs(self, price: Floats, may_set_up: Flags) -> Floats:
        """By source, day and cell."""
        t, m, left = self.tariff, self.setting.limits.measures, self.leftovers
        of_source, of_waste = price.copy(), price[m.waste]
        of_source[m.made[~may_set_up]] = np.inf
        lots = self.setting.opening.product[: len(m.drawn)]
        of_source[m.drawn] -= left.lot_cost + left.lot_waste * of_waste[lots]
        costs: Floats = t.taken * (
            t.source_cost + of_source[t.source_place] + of_waste[t.kind_product]
        )
        return costs.take(t.kind, axis=2)

    def _priced(self, sources: Floats, of_batches: Floats, skew: Floats | None) -> Floats:
        """Without skew, `_costs_by_wait` has added the prices already."""
        if skew is None:
            return sources
        costs = sources * skew
        costs[: len(of_batches)] += of_batches
        return costs

    def _costs_by_wait(self, sources: Floats, of_batches: Floats) -> Floats:
        """The cheapest source that is there in time, by wait, day and cell."""
        t = self.tariff
        if not t.is_skewed:
            sources[: len(of_batches)] += of_batches
            return _least_onwards(sources.copy())[: t.waits]
        if not len(of_batches):
            return _least_onwards(sources.copy())[: t.waits] * t.skew[:, None]
        in_time = ((sources[wait:], of_batches[wait:], t.skew[wait]) for wait in range(t.waits))
        return np.array([self._priced(*each).min(axis=0) for each in in_time])

    def _rebates(self, of_deliveries: Floats) -> Floats:
        t = self.tariff
        shape = self._by_buyer
        paid = np.einsum(
            "wdsb,dsb->wdb", of_deliveries.reshape(t.waits, *shape), t.demand.reshape(shape)
        )
        rebates = np.zeros_like(paid)
        rebates[np.arange(t.waits)[:, None], t.left_on] = paid
        total: Floats = rebates.sum(axis=0)
        return total

    def _fill_slope(
        self,
        slope: Floats,
        served: Flags,
        wait: Integers,
        source: Integers,
        set_up: Flags,
        delivered: Flags,
    ) -> None:
        t, limits = self.tariff, self.setting.limits
        own, of_deliveries, of_batches = self.split(slope)
        sold = t.demand * served
        if len(of_batches):
            np.multiply(self.by_batch(~set_up) - 1.0, self.batch_demand, out=of_batches)
            fresh = np.minimum(source, t.ages - 1) * sold.size + self._sales
            of_batches.ravel()[fresh] += sold * (source < t.ages)
        if len(of_deliveries):
            supplied = -1.0 * delivered.T[t.left_on][:, :, None]
            by_buyer = of_deliveries.reshape(t.waits, *self._by_buyer)
            np.multiply(supplied, t.demand.reshape(self._by_buyer), out=by_buyer)
            of_deliveries.ravel()[wait * sold.size + self._sales] += sold
        if len(own):
            measures = self._measures(sold, wait, source)
            measures[limits.measures.set_up] = set_up
            measures[limits.measures.delivered] = delivered
            own[:] = limits.usage(measures) - limits.side

    def _measures(self, sold: Floats, wait: Integers, source: Integers) -> Floats:
        t, m, days = self.tariff, self.setting.limits.measures, len(sold)
        day = np.arange(days)[:, None]
        place = (source * days + day) * len(t.kind_product) + t.kind
        taken = sold * t.taken.take(place)
        if t.is_skewed:
            taken *= np.take_along_axis(t.skew, wait, axis=0)
        measures = self._base + totals(t.source_place.take(place).ravel(), taken.ravel(), m.count)
        lots, products = self.setting.opening.product[: len(m.drawn)], len(m.waste)
        measures[m.waste] += totals(t.product, (taken - sold).sum(axis=0), products)
        measures[m.waste] -= totals(lots, measures[m.drawn] * self.leftovers.lot_waste, products)
        measures[m.unmet] += totals(t.row, (t.demand - sold).sum(axis=0), len(m.unmet))
        if not t.latest_is_best:
            place = m.load[np.arange(len(t.row)) % t.buyers, (day - wait) % days]
            load = sold * np.take_along_axis(t.load, wait, axis=0)
            measures += totals(place.ravel(), load.ravel(), m.count)
        return measures


def _least_onwards(costs: Floats) -> Floats:
    """Replace each layer by the least of it and those after it."""
    for layer in range(len(costs) - 2, -1, -1):
        np.minimum(costs[layer], costs[layer + 1], out=costs[layer])
    return costs


def _first_least(costs: Floats, first: Integers) -> Integers:
    """The cheapest layer from `first` on."""
    layers = np.arange(len(costs))[:, None, None]
    cheapest: Integers = np.where(layers >= first, costs, np.inf).argmin(axis=0)
    return np.maximum(cheapest, first)
