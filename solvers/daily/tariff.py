"""What it takes to sell a unit, as arrays from which the relaxation prices every path at once.

A `day` here is the last on which a delivery can leave in time for a sale. A `cell` is a row of
demand, placed so that cell `i` belongs to buyer `i % buyers`. A `source` is the batch of so many
days before, or else one of the vendor's opening lots. A `wait` is a number of nights at the buyer.
"""

import numpy as np

from perishlot.formulations.common.instance import Floats
from perishlot.solvers.daily.paths import nights_paid
from perishlot.solvers.daily.setting import Setting

# A path is followed until it takes e to this power for each unit that it sells.
_MOST_DECAY = 16


class Tariff:
    """A unit sold costs `skew[wait] * taken[source] * source_cost[source] + wait_cost[wait]`."""

    def __init__(self, setting: Setting) -> None:
        self.setting = setting
        n = setting.network
        self._rate = -np.log(np.maximum(n.vendor_survival, 1e-300))
        self._own_rate = -np.log(np.maximum(n.survival, 1e-300))
        rate, transit = self._rate[n.product], n.transit_time[n.buyer]
        fastest = np.maximum(np.maximum(rate, self._own_rate), 1e-9)
        nights = np.clip((_MOST_DECAY - rate * transit) // fastest + 1, 0, setting.window)
        self._reach = np.minimum(setting.reach, nights.astype(np.int64))
        self.cut = self._reach < setting.reach
        """By row: whether it has longer paths than are followed."""
        self.ages = max(int(self._reach.max()), 1)
        self.waits = min(self.ages, n.days)
        self._add_cells()
        self._add_sources()
        self._add_waits()
        self._add_unserved()
        volume = n.by_product(n.demand.sum(axis=1))
        money = n.by_product(setting.night_cost * n.demand.sum(axis=1))
        money += 0.02 * (n.setup_cost.sum(axis=1) + setting.delivery_cost.sum() / len(volume))
        self.money: Floats = np.where(money > 0, money, 1)
        self.unit_money: Floats = self.money / np.where(volume > 0, volume, 1)
        """By product: about the change in a unit's cost that makes a buyer plan otherwise."""

    def _add_cells(self) -> None:
        n = self.setting.network
        self.buyers = len(n.transit_time)
        order = np.lexsort((n.product, n.buyer))
        buyer = n.buyer[order]
        slot = np.arange(len(order)) - np.searchsorted(buyer, buyer)
        cells = slot * self.buyers + buyer
        self.row = np.zeros((slot.max() + 1) * self.buyers, dtype=np.int64)
        self.row[cells] = order
        self.product = n.product[self.row]
        self.transit = n.transit_time[n.buyer[self.row]]
        sale_day = np.arange(n.days)[:, None] + self.transit
        exists = np.isin(np.arange(len(self.row)), cells) & (n.repeat | (sale_day < n.days))
        self.sale_day = sale_day % n.days
        self.demand: Floats = self.setting.opening.net_demand[self.row, self.sale_day] * exists
        """By day and cell."""

    def _add_sources(self) -> None:
        """By source, day and kind. Cells of one kind have the same sources at the same costs."""
        setting, n, opening = self.setting, self.setting.network, self.setting.opening
        traits = (self.product, self.transit, self._reach[self.row], opening.own_last_day[self.row])
        kinds, self.kind = np.unique(np.array(traits), axis=1, return_inverse=True)
        self.kind = self.kind.ravel()
        product, transit, reach, own_last_day = kinds
        self.kind_product = product

        of_lots = opening.product[: opening.vendor_count]
        rank = np.arange(len(of_lots)) - np.searchsorted(of_lots, of_lots)
        lots = np.full((rank.max(initial=-1) + 1, len(n.unit_cost)), -1)
        lots[rank, of_lots] = np.arange(len(of_lots))
        lot, day = lots[:, None, product], np.arange(n.days)[:, None]
        age = np.arange(self.ages)[:, None, None] + 0 * day
        nights = np.concatenate([age, 0 * lots[:, None, :1] + day])
        self.made_on = (day - age)[..., 0] % n.days
        # Deeming a lot to last as long as the buyer's own stock makes it best to sell that first.
        lasts = np.maximum(np.r_[opening.last_day, 0][lot], own_last_day)
        made = (n.repeat | (day >= age)) & n.working[self.made_on, None] & (product >= 0)
        usable = np.concatenate([made, (lot >= 0) & (day + transit <= lasts)])
        self.usable = usable & (nights < reach)
        nights = nights * self.usable
        self.taken: Floats = np.exp(self._rate[product] * (nights + transit) * self.usable)
        stored = setting.vendor_night_cost[product] * nights_paid(
            n.vendor_survival[product], nights
        )
        stored[: self.ages] += n.unit_cost[product]
        self.source_cost: Floats = np.where(self.usable, stored, np.inf)
        m = setting.limits.measures
        drawn = np.r_[m.drawn, 0][lot] + 0 * day
        self.source_place = np.concatenate([m.made[product, self.made_on[..., None]], drawn])
        """The measure to which a unit taken from the source counts."""

    def _add_waits(self) -> None:
        """By wait and cell."""
        setting, n, row = self.setting, self.setting.network, self.row
        followed = self._reach[row] > 0
        wait = np.minimum(np.arange(self.waits)[:, None], np.maximum(self._reach[row] - 1, 0))
        rate, own_rate = self._rate[self.product], self._own_rate[row]
        vendor_night = setting.vendor_night_cost[self.product]
        arrived = np.exp(own_rate * wait)
        shipped = arrived * np.exp(rate * self.transit * followed)
        self.load: Floats = shipped * n.unit_load[self.product]
        self.skew: Floats = np.exp((own_rate - rate) * wait)
        # A source's cost counts every night as spent at the vendor.
        vendor_nights = n.road_days[row] - nights_paid(n.vendor_survival[self.product], wait)
        shipping = shipped * (n.unit_shipping_cost[n.buyer[row]] + vendor_night * vendor_nights)
        keeping = arrived * setting.night_cost[row] * nights_paid(n.survival[row], wait)
        self.wait_cost: Floats = shipping + keeping
        in_time = np.arange(self.waits)[:, None] < self._reach[row]
        self.buyer_cost: Floats = np.where(in_time, keeping, np.inf)
        self.is_skewed = bool((self.skew != 1).any())
        self.latest_is_best = bool(
            (own_rate >= rate).all()
            and (setting.night_cost[row] >= vendor_night).all()
            and not (self.is_skewed and setting.opening.vendor_count)
            and not setting.limits.involve(setting.limits.measures.load)
        )
        """Whether, at any prices, each sale is best served by the latest delivery before it."""

    def _add_unserved(self) -> None:
        """A sale that takes none of the paths is lost, or takes one that is not followed."""
        setting, n, row = self.setting, self.setting.network, self.row
        night = np.minimum(setting.night_cost, setting.vendor_night_cost[n.product])
        bought = n.unit_cost * ~n.vendor_opening_stock.any(axis=1)
        far = np.where(self.cut, bought[n.product] + night * self._reach, np.inf)[row]
        in_range = n.repeat | (np.arange(n.days)[:, None] >= self._reach[row])
        self.unserved_cost: Floats = np.minimum(
            setting.loss_cost[row, self.sale_day], np.where(in_range, far, np.inf)
        )
        too_soon = (np.arange(n.days) < n.transit_time[n.buyer, None]) & (not n.repeat)
        self.lost_anyway: Floats = setting.opening.net_demand * too_soon
        """By row and day of sale."""
        self.left_on = (np.arange(n.days) - np.arange(self.waits)[:, None]) % n.days
        began = n.repeat | (np.arange(n.days) >= np.arange(self.waits)[:, None])
        self.may_have_left = setting.may_leave.T[self.left_on] & began[..., None]
        """By wait, day and buyer."""

    def day_costs(self, served: Floats, unserved: Floats, delivery_cost: Floats) -> Floats:
        """The table for `cheapest_days`, from a unit's costs with and without a delivery."""
        shape = (len(self.demand), -1, self.buyers)
        demand, costs = self.demand.reshape(shape), np.empty((shape[0], self.waits + 1, shape[2]))
        costs[:, :-1] = np.einsum("wdsb,dsb->dwb", served.reshape(self.waits, *shape), demand)
        costs[:, -1] = np.einsum("dsb,dsb->db", unserved.reshape(shape), demand)
        costs[:, 0] += delivery_cost
        return costs

    def has_stranded_demand(self) -> bool:
        """Whether some demand must be met and no path reaches it."""
        strict = ~self.setting.may_lose
        sourced = np.logical_or.accumulate(self.usable[::-1])[::-1][: self.waits]
        delivered = np.tile(self.may_have_left, len(self.row) // self.buyers)
        reached = (sourced[..., self.kind] & delivered).any(axis=0)
        stranded = ~reached & (self.demand > 0) & (strict & ~self.cut)[self.row]
        return bool(stranded.any() or self.lost_anyway[strict].any())
