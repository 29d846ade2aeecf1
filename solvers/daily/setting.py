"""What every part of the search knows about the problem that it solves."""

from collections.abc import Sequence
from copy import copy
from functools import cached_property
from typing import NamedTuple

import numpy as np

from perishlot.formulations.common.instance import Flags, Floats
from perishlot.formulations.common.limits import Limit
from perishlot.formulations.daily_production.caps import cost_past_steep_decay
from perishlot.formulations.daily_production.instance import DailyProduction
from perishlot.formulations.daily_production.network import Network
from perishlot.solvers.daily.limits import LimitRows
from perishlot.solvers.daily.opening import OpeningLots

# Rows times days times nights of storage, for each of which the relaxation keeps a price.
_MOST_PRICES = 4_000_000
_LEAST_WINDOW = 8
_PENALTY = 1e3


class Choice(NamedTuple):
    """The set-ups, or deliveries, that must take place and those that may."""

    must: Flags
    may: Flags

    def with_value(self, where: Flags, value: bool) -> "Choice":
        return Choice(np.where(where, value, self.must), np.where(where, value, self.may))


class Setting:
    """An instance with some of its limits. With `days`, only those deliveries run, at no cost."""

    def __init__(
        self,
        instance: DailyProduction,
        stated: Sequence[Limit],
        days: Flags | None = None,
        *,
        may_fall_short: bool = False,
    ) -> None:
        self.instance, self.stated = instance, stated
        self.network = n = Network.of(instance)
        self.opening = OpeningLots(n)
        self.limits = LimitRows(n, self.opening, stated)
        self.days_given = days is not None
        self.may_leave: Flags = n.may_leave if days is None else n.may_leave & days
        self.delivery_cost: Floats = (n.ordering_cost + n.shipping_cost[:, None]) * (days is None)
        self.deliveries = Choice(self.may_leave & self.days_given, self.may_leave)
        self.may_set_up: Flags = np.broadcast_to(n.working, n.setup_cost.shape)
        self.case_size: Floats = n.case_size[n.product]

        decay, vendor_decay = 1 - n.survival, 1 - n.vendor_survival
        self.night_cost: Floats = n.holding_cost + n.deterioration_cost * decay
        """By row: holding and decay of a unit that the buyer keeps for a night."""
        self.vendor_night_cost = n.vendor_holding_cost + n.vendor_deterioration_cost * vendor_decay

        # Where the horizon repeats, a stay of a whole horizon at either site is never needed.
        longest = 2 * n.days - 1 if n.repeat else n.days
        self.reach = np.clip(n.oldest_leaving + 1, 0, longest)
        """By row: a unit that is sold has been stored for fewer nights than this."""
        affordable = max(_LEAST_WINDOW, _MOST_PRICES // n.demand.size)
        self.window = int(np.clip(self.reach.max(), 1, affordable))
        """The search follows units for fewer nights than this."""
        self.follows_all = self.window >= self.reach.max()

        self.shippable = np.where(
            self.opening.own_first[:, None], self.opening.net_demand, n.demand
        )
        """The most of each day's demand that is left to deliveries, or lost."""

        self.may_lose: Flags = n.may_lose | may_fall_short
        self.loss_cost: Floats = np.where(n.may_lose[:, None], n.lost_sale_cost[:, None], 0)
        """By row and day. Where no sale may be lost, it is far above the cost of making one."""
        self.loss_cost = self.loss_cost + ~n.may_lose[:, None] * self._penalty()

    def unrestricted(self) -> "Setting":
        """The same, but free to write off own stock that could be sold, wherever that may pay."""
        n, limits, other = self.network, self.limits, copy(self)
        nights = ((self.shippable < n.demand) * np.arange(n.days)).max(axis=1)
        saved = n.survival**nights * (n.deterioration_cost + self.opening.replacement_cost)
        may_pay = (n.holding_cost * nights > saved) | (self.case_size > 0)
        may_pay |= limits.wants_surplus.any() or limits.involve(limits.measures.buyer_stock)
        other.shippable = np.where(may_pay[:, None], n.demand, self.shippable)
        return other

    def _penalty(self) -> Floats:
        n, demand = self.network, self.opening.net_demand
        fixed = self.delivery_cost.max(axis=1)[n.buyer] + n.setup_cost.max(axis=1)[n.product]
        night = self.night_cost + self.vendor_night_cost[n.product]
        unit = n.unit_cost[n.product] + n.unit_shipping_cost[n.buyer] + night * self.window
        each = unit[:, None] + fixed[:, None] / np.where(demand > 0, demand, np.inf)
        return _PENALTY * np.where(each > 0, each, 1)

    @cached_property
    def most_milp_bound(self) -> float:
        """HiGHS may overlook a plan that costs this much, so no higher bound of its own holds."""
        return cost_past_steep_decay(self.instance)

    @property
    def is_plain(self) -> bool:
        """Whether each sale can simply take its cheapest path."""
        return not (self.limits.side.size or self.opening.row.size or self.case_size.any())
