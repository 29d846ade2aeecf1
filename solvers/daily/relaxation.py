"""The Lagrangian relaxation: at given prices, each buyer is planned alone."""

from typing import NamedTuple

import numpy as np

from perishlot.formulations.common.instance import Flags, Floats, Integers
from perishlot.solvers.daily.delivery_days import cheapest_days
from perishlot.solvers.daily.leftovers import Leftovers
from perishlot.solvers.daily.limits import totals
from perishlot.solvers.daily.setting import Choice, Setting
from perishlot.solvers.daily.tariff import Tariff
from perishlot.solvers.deadline import Deadline


class Response(NamedTuple):
    """What the buyers choose at some prices."""

    bound: float
    slope: Floats
    """By how much the choice passes each priced constraint."""
    shares_paid: Integers
    set_up: Floats
    """The part of each set-up that is paid for."""
    delivered: Flags


class Relaxation:
    """One vector holds the prices of the rows of the limits and then, where the latest delivery is
    not sure to be the best, those of using a delivery, by wait, day and cell.
    """

    def __init__(self, setting: Setting, deadline: Deadline) -> None:
        self.setting, self.tariff = setting, Tariff(setting)
        t, n, m = self.tariff, setting.network, setting.limits.measures
        self.leftovers = Leftovers(setting, t.cut, deadline)
        self.size = len(setting.limits.side) + t.waits * t.demand.size * (not t.latest_is_best)
        self._sales = np.arange(t.demand.size).reshape(t.demand.shape)
        self._per_unit = 1 / np.where(t.demand > 0, t.demand, np.inf)
        self._by_buyer = (n.days, -1, t.buyers)
        self._buyer = np.arange(len(t.row)) % t.buyers
        self._kind_of_sale = np.arange(n.days)[:, None] * len(t.kind_product) + t.kind
        self._delivery_cost = np.where(setting.may_leave, setting.delivery_cost, np.inf)
        self._closed = np.where(t.may_have_left, 0, np.inf)[:, :, None]
        self._constant = self.leftovers.cost + float(np.vdot(t.lost_anyway, setting.loss_cost))
        self._base = np.zeros(m.priced_count)
        self._base[m.waste], self._base[m.unmet] = self.leftovers.waste, t.lost_anyway.sum(axis=1)

    def split(self, vector: Floats) -> tuple[Floats, Floats]:
        """Views of the two kinds of price."""
        rows = len(self.setting.limits.side)
        return vector[:rows], vector[rows:].reshape(-1, *self._sales.shape)

    def setup_costs(self, prices: Floats) -> Floats:
        limits = self.setting.limits
        of_limits = limits.measure_prices(self.split(prices)[0])[limits.measures.set_up]
        return self.setting.network.setup_cost + of_limits

    def respond(self, prices: Floats, shares: Floats | None, setups: Choice) -> Response:
        """The least priced cost of a plan whose set-ups are within the choice.

        The `shares` of a set-up that is undecided add up to its priced cost at most, and of any
        other to 0.
        """
        t, n, limits = self.tariff, self.setting.network, self.setting.limits
        m, (of_limits, of_deliveries) = limits.measures, self.split(prices)
        price = limits.measure_prices(of_limits)
        sources = self._source_costs(price, setups.may)
        of_batches = np.empty((0, *t.demand.shape)) if shares is None else shares * self._per_unit
        if entangled := t.is_skewed and shares is not None:
            costs = self._costs_by_wait(sources, of_batches)
        else:
            sources[: len(of_batches)] += of_batches
            sources = _least_onwards(sources)
            costs = sources[: t.waits] * t.skew[:, None] if t.is_skewed else sources[: t.waits]
        # Waste is what is taken less what is sold.
        costs = costs + (t.wait_cost - price[m.waste][t.product])[:, None]
        delivery_cost = (self._delivery_cost + price[m.delivered]).T
        latest = costs
        if len(of_deliveries):
            by_buyer = costs.reshape(t.waits, *self._by_buyer)
            load = t.load.reshape(t.waits, 1, -1, t.buyers)
            by_buyer += price[m.load].T[t.left_on][:, :, None] * load + self._closed
            costs += of_deliveries
            latest = _least_onwards(costs)
            delivery_cost = delivery_cost - self._rebates(of_deliveries)
        unserved = t.unserved_cost + price[m.unmet][t.row]
        day_costs = t.day_costs(np.minimum(latest, unserved), unserved, delivery_cost)
        least, state = cheapest_days(day_costs, repeat=n.repeat)

        setup_cost = n.setup_cost + price[m.set_up]
        certain, delivered = (setups.must | (setup_cost <= 0)) & setups.may, (state == 0).T
        bound = least.sum() + setup_cost[certain].sum() + self._constant
        bound += price @ self._base - of_limits @ limits.side
        set_up, paid = certain.astype(np.float64), np.empty(0, dtype=np.int64)
        if shares is None and not len(prices):
            return Response(float(bound), prices, paid, set_up, delivered)

        state = state.take(self._buyer, axis=1)
        wait = np.minimum(state, t.waits - 1)
        if len(of_deliveries):
            wait = _cheapest_layer(latest, wait)
        served = (state < t.waits) & (costs.take(wait * state.size + self._sales) < unserved)
        skew = np.take_along_axis(t.skew, wait, axis=0) if t.is_skewed else None
        if entangled and skew is not None:
            sources = _least_onwards(_priced(sources, of_batches, skew))
        source = _cheapest_layer(sources, wait)
        place = source * t.taken[0].size + self._kind_of_sale
        if shares is not None:
            fresh = served & (source < t.ages)
            paid = (source * state.size + self._sales)[fresh]
            income = totals(t.source_place.take(place[fresh]), shares.take(paid), m.priced_count)
            set_up += income[m.made] / np.where(setup_cost > 0, setup_cost, np.inf)
        slope, sold = np.empty(len(prices)), t.demand * served
        if len(of_limits):
            measures = self._measures(sold, wait, place, skew)
            measures[m.set_up], measures[m.delivered] = set_up, delivered
            self.split(slope)[0][:] = limits.priced_usage(measures) - limits.side
        if len(of_deliveries):
            self._fill_delivery_slope(self.split(slope)[1], sold, wait, delivered)
        return Response(float(bound), slope, paid, set_up, delivered)

    def _source_costs(self, price: Floats, may_set_up: Flags) -> Floats:
        """By source, day and cell."""
        t, m, left = self.tariff, self.setting.limits.measures, self.leftovers
        of_source, of_waste = price.copy(), price[m.waste]
        of_source[m.made[~may_set_up]] = np.inf
        if len(m.drawn):
            lots = self.setting.opening.product[: len(m.drawn)]
            of_source[m.drawn] -= left.lot_cost + left.lot_waste * of_waste[lots]
        costs: Floats = t.source_cost + of_source[t.source_place] + of_waste[t.kind_product]
        return (costs * t.taken).take(t.kind, axis=2)

    def _costs_by_wait(self, sources: Floats, of_batches: Floats) -> Floats:
        """The cheapest source that is there in time, where the cheapest depends on the wait."""
        t = self.tariff
        in_time = ((sources[wait:], of_batches[wait:], t.skew[wait]) for wait in range(t.waits))
        return np.array([_priced(*each).min(axis=0) for each in in_time])

    def _rebates(self, of_deliveries: Floats) -> Floats:
        """What each delivery would earn if every sale used it."""
        t, shape = self.tariff, self._by_buyer
        by_buyer = of_deliveries.reshape(t.waits, *shape)
        rebates = np.zeros((t.waits, len(t.demand), t.buyers))
        earned = np.einsum("wdsb,dsb->wdb", by_buyer, t.demand.reshape(shape))
        rebates[np.arange(t.waits)[:, None], t.left_on] = earned
        total: Floats = rebates.sum(axis=0)
        return total

    def _fill_delivery_slope(
        self, slope: Floats, sold: Floats, wait: Integers, delivered: Flags
    ) -> None:
        t, shape = self.tariff, self._by_buyer
        supplied = -1.0 * delivered.T[t.left_on][:, :, None]
        np.multiply(supplied, t.demand.reshape(shape), out=slope.reshape(t.waits, *shape))
        slope.ravel()[wait * sold.size + self._sales] += sold

    def _measures(
        self, sold: Floats, wait: Integers, place: Integers, skew: Floats | None
    ) -> Floats:
        t, m, days = self.tariff, self.setting.limits.measures, len(sold)
        taken = sold * t.taken.take(place) * (1 if skew is None else skew)
        count, products = m.priced_count, len(m.waste)
        measures = self._base + totals(t.source_place.take(place).ravel(), taken.ravel(), count)
        if self.setting.limits.count_losses:
            lots, saved = self.setting.opening.product, measures[m.drawn] * self.leftovers.lot_waste
            measures[m.waste] += totals(t.product, (taken - sold).sum(axis=0), products)
            measures[m.waste] -= totals(lots[: len(saved)], saved, products)
            measures[m.unmet] += totals(t.row, (t.demand - sold).sum(axis=0), len(m.unmet))
        if not t.latest_is_best:
            leaving = m.load[self._buyer, (np.arange(days)[:, None] - wait) % days]
            load = sold * np.take_along_axis(t.load, wait, axis=0)
            measures += totals(leaving.ravel(), load.ravel(), count)
        return measures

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


def _priced(sources: Floats, of_batches: Floats, skew: Floats) -> Floats:
    costs = sources * skew
    costs[: len(of_batches)] += of_batches
    return costs


def _least_onwards(costs: Floats) -> Floats:
    """For each layer, the least of it and those after it."""
    least = np.empty_like(costs)
    least[-1] = costs[-1]
    for layer in range(len(costs) - 2, -1, -1):
        np.minimum(costs[layer], least[layer + 1], out=least[layer])
    return least


def _cheapest_layer(least: Floats, first: Integers) -> Integers:
    """The layer from `first` on at which `_least_onwards` has its value."""
    value = least.take(first * first.size + np.arange(first.size).reshape(first.shape))
    count: Integers = (least <= value).sum(axis=0, dtype=np.int16).astype(np.int64)
    return count - 1
