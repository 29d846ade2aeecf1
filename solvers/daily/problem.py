"""The problem as the search holds it: a linear model, presolved, and the flow of units beneath it.

    minimise  c v  subject to  A v <= b,  lower <= v <= upper.

The flows in `v` (batches, lots, stocks, write-offs and lost sales) follow from the units on paths.
Set-ups, deliveries and added variables are explicit: they are chosen directly.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from perishlot.formulations.common.instance import Flags, Floats, Integers
from perishlot.formulations.daily_production.linear import LinearModel
from perishlot.formulations.daily_production.opening import OpeningLots
from perishlot.solvers.daily.parameters import DailyParameters
from perishlot.solvers.search.presolve import IntegerRows, components, sole_values

Matrix = Any
"""A SciPy sparse array."""

# A sale for which more than e to this power must be made is beyond floating point.
_STEEPEST_DECAY = 16


class Fixings(NamedTuple):
    """The set-ups, or deliveries, that must take place and those that may."""

    must: Flags
    may: Flags

    @property
    def undecided(self) -> Flags:
        return self.may & ~self.must


@dataclass(frozen=True, eq=False)
class ExplicitDomain:
    """Bounds on the explicit variables. The set-ups and deliveries have their places in `v`."""

    model: LinearModel
    lower: Floats
    upper: Floats
    logic: IntegerRows
    """The rules that hold between explicit variables alone."""

    @cached_property
    def setups(self) -> Fixings:
        y = self.model.set_up.places
        return Fixings(self.lower[y] > 0.5, self.upper[y] > 0.5)

    @cached_property
    def deliveries(self) -> Fixings:
        z = self.model.delivered.places
        return Fixings(self.lower[z] > 0.5, self.upper[z] > 0.5)

    @cached_property
    def added_bounds(self) -> tuple[Floats, Floats]:
        first = self.model.set_up.places.size + self.model.delivered.places.size
        return self.lower[first:], self.upper[first:]

    def within(self, places: Integers, low: ArrayLike, high: ArrayLike) -> Self:
        """The same, with the variables at these places as near to this range as they may come."""
        lower, upper = self.lower.copy(), self.upper.copy()
        ends = self.lower[places], self.upper[places]
        lower[places], upper[places] = np.clip(low, *ends), np.clip(high, *ends)
        return replace(self, lower=lower, upper=upper)

    def fixed(self, places: Integers, values: ArrayLike) -> Self:
        return self.within(places, values, values)

    def propagated(self) -> Self | None:
        """With what the logic then implies. None if it cannot be met."""
        if not len(self.logic.sides):
            return self
        lower, upper = self.logic.tightened(self.lower, self.upper)
        return None if (lower > upper).any() else replace(self, lower=lower, upper=upper)


class DailyProblem:
    """With `may_fall_short`, any sale may be lost, at a penalty where it has no price.

    Sales go by row and day. A horizon that does not repeat has one more day, for the closing stock.
    """

    def __init__(
        self,
        model: LinearModel,
        parameters: DailyParameters | None = None,
        *,
        may_fall_short: bool = False,
    ) -> None:
        self.model = m = model.copy()
        self.network = n = m.network
        self.parameters = parameters or DailyParameters()

        def by_sale(in_horizon: Any, closing: Any) -> Any:
            return in_horizon if n.repeat else np.column_stack([in_horizon, closing])

        self.demand: Floats = by_sale(n.demand, n.closing_demand)
        self.loss: Integers = by_sale(m.lost_sales.places, m.closing_shortage.places)
        """Where each sale counts in `v` if it is lost."""
        nights = np.repeat(n.most_nights[:, None], n.days, axis=1)
        self.most_nights: Integers = by_sale(nights, n.closing_nights)
        self.opening = opening = OpeningLots(n, self.demand, self.most_nights)
        self.case_size: Floats = n.case_size[n.product]

        shipped = vars(m).get("shipped")
        self.shipped: Integers | None = None if shipped is None else shipped.places
        drawn = m.add_variables((opening.vendor_count,))
        m.at_most(drawn, opening.units[: opening.vendor_count])
        self.drawn = drawn.places
        """What is shipped of each of the vendor's opening lots."""
        self._classify_variables()
        self._presolve()
        self._find_owners()
        self._follow_units()
        self._add_penalties(may_fall_short)

    def _classify_variables(self) -> None:
        m, n, count = self.model, self.network, len(self.model.lower)
        self.buyer_of, self.product_of, self.row_of = np.full((3, count), -1)
        """By variable, with -1 where it has none."""
        for flow in (m.lots.places, m.buyer_stock.places, m.write_offs.places, self.loss):
            self.row_of[flow] = np.arange(len(n.buyer))[:, None]
        if self.shipped is not None:
            self.row_of[self.shipped] = np.arange(len(n.buyer))[:, None, None]
        self.buyer_of[:] = np.r_[n.buyer, -1][self.row_of]
        self.buyer_of[m.delivered.places] = np.arange(len(n.may_leave))[:, None]
        for flow in (m.production.places, m.vendor_stock.places, m.vendor_write_offs.places):
            self.product_of[flow] = np.arange(len(n.unit_cost))[:, None]
        self.product_of[self.drawn] = self.opening.product[: len(self.drawn)]
        self.is_flow: Flags = (self.row_of >= 0) | (self.product_of >= 0)
        self.is_flow[m.closing_shortage.places] = True
        self.is_loss = np.zeros(count, dtype=bool)
        self.is_loss[self.loss] = True
        self.explicit = np.flatnonzero(~self.is_flow)
        self.is_added = ~self.is_flow & (np.arange(count) >= m.first_added)
        self.added = np.flatnonzero(self.is_added)
        self.is_sold = np.isin(np.arange(len(n.unit_cost)), n.product)

        # In these sizes a large day's demand counts as 1, so that no tolerance depends on units.
        self.row_size = np.maximum(self.demand.max(axis=1), self.case_size)
        self.row_size[self.row_size == 0] = self.row_size.max() or 1
        self.product_size = np.maximum(n.by_product(self.row_size), self.row_size.min())

    def _presolve(self) -> None:
        """Tighten the bounds, and drop the rows that they make redundant."""
        m, n, count = self.model, self.network, len(self.model.lower)
        self.cost = np.bincount(m.cost.place, m.cost.weight, count).astype(np.float64)
        self.constant = float(m.cost.constant)
        rows = IntegerRows((matrix := m.matrix()).tocoo(), m.sides, m.integer)
        lower, upper = rows.tightened(m.lower, m.upper)
        upper[self.loss[~n.may_lose]] = 0
        lower[m.set_up.places[lower[m.production.places] > 0]] = 1
        lower[m.delivered.places[n.by_buyer(lower[m.lots.places]) > 0]] = 1
        self.is_infeasible = bool((lower > upper).any())

        self.barred: Flags = upper <= 0
        """Of the flows, only batches, lots and lost sales can be barred. Others keep their rows."""
        for stock in (m.buyer_stock, m.write_offs, m.vendor_stock, m.vendor_write_offs):
            self.barred[stock.places] = False
        self.barred[self.drawn] = self.barred[self.explicit] = False
        self.lower: Floats = np.where(self.is_flow, 0, lower)
        self.upper: Floats = np.where(self.is_flow, np.where(self.barred, 0, np.inf), upper)
        binds = np.flatnonzero(rows.may_bind(self.lower, self.upper))
        self.matrix, self.sides = matrix[binds], m.sides[binds]
        self.is_infeasible |= bool((np.diff(self.matrix.indptr) == 0).any())
        self.columns, self.magnitudes = self.matrix.T.tocsr(), abs(self.matrix)

        self.in_rules: Flags = np.diff(self.columns.indptr) > 0
        rewarded, charged = self.cost < 0, self.cost > 0
        rewarded[self.matrix.indices[self.matrix.data < 0]] = True
        charged[self.matrix.indices[self.matrix.data > 0]] = True
        self.rewards_surplus = bool((rewarded & self.is_flow & ~self.is_loss).any())
        """Whether a rule, or the cost, could call for a unit that is not sold."""
        z, explicit, whole = m.delivered.places, self.explicit, m.integer[self.explicit]
        # A delivery that nothing counts against may as well run.
        lower[z] = np.where(charged[z], lower[z], upper[z])
        own = np.flatnonzero(self.magnitudes @ self.is_flow == 0)
        logic = IntegerRows(self.matrix[own][:, explicit].tocoo(), self.sides[own], whole)
        domain = ExplicitDomain(m, lower[explicit], upper[explicit], logic)
        self.is_infeasible |= (implied := domain.propagated()) is None
        self.domain = implied or domain
        self.setups, self.deliveries = self.domain.setups, self.domain.deliveries

    def _find_owners(self) -> None:
        """A rule may be one buyer's own, and so may added variables that are in no other's rule."""
        rule, place = self.matrix.tocoo().coords
        rule, buyer = rule[~self.is_added[place]], self.buyer_of[place[~self.is_added[place]]]
        self.owner = sole_values(rule, buyer, len(self.sides))
        """By rule, with -1 if it is shared."""
        groups, self._rule_group, self._added_group = components(self.magnitudes[:, self.added])
        owners = sole_values(self._rule_group[rule], buyer, groups)
        self.buyer_of[self.added] = owners[self._added_group]
        self._is_loose = ~np.isin(self._added_group, self._rule_group[rule])
        self.integers = np.flatnonzero(self.model.integer[self.explicit])
        self.shared_integers = self.integers[self.buyer_of[self.explicit[self.integers]] < 0]
        """The set-ups, and such as vans and vats. Both go by place among the explicit."""

    def added_with(self, variables: Flags) -> Flags:
        """Those added that share rules with these, if only through each other, or with nothing."""
        groups = self._rule_group[self.magnitudes @ variables > 0]
        return np.isin(self._added_group, groups) | self._is_loose

    def _follow_units(self) -> None:
        n = self.network
        self.longest_stay = n.days if not n.repeat or self.writes_off_early else 10 * n.days + 30
        """A longer stay at one site is never needed, unless `is_truncated` says so."""
        self.most_waits = self.longest_stay + (not n.repeat)
        longest = 2 * self.longest_stay - 1 if n.repeat else n.days + 1
        needed = np.clip(n.most_nights + 1, 0, longest)
        most, least = self.parameters.most_multipliers, self.parameters.least_nights
        survival = np.minimum(n.survival, n.vendor_survival[n.product])
        rate = np.maximum(-np.log(np.maximum(survival, 1e-300)), 1e-9)
        steep = np.floor(_STEEPEST_DECAY / rate) - n.transit_time[n.buyer] + 1
        self.path_nights = int(np.clip(needed.max(), 1, max(most // self.demand.size, least)))
        """Paths hold units for fewer nights than this."""
        self.reach: Integers = np.minimum(needed, steep.clip(0, self.path_nights)).astype(np.int64)
        """By row: the relaxation follows units for fewer nights than this."""
        endless = (n.most_nights >= self.longest_stay) & (self.longest_stay > n.days)
        self.is_truncated: Flags = (self.reach < needed) | endless
        self.has_all_paths = self.path_nights >= needed.max() and not endless.any()
        self.oldest_leaving: Integers = n.oldest_leaving
        if self.shipped is not None:
            allowed = (~self.barred[self.shipped]).sum(axis=1) > 0
            oldest = np.minimum((allowed * np.arange(n.ages)).max(axis=1), n.oldest_leaving)
            self.oldest_leaving = np.where(allowed[:, -1], n.oldest_leaving, oldest)

    def _add_penalties(self, may_fall_short: bool) -> None:
        m, n, cost = self.model, self.network, np.abs(self.cost)
        setup, delivery = cost[m.set_up.places], cost[m.delivered.places]
        night, demand = cost[m.buyer_stock.places].mean(axis=1), self.demand.sum(axis=1)
        fixed = setup.sum(axis=1) + delivery.sum() / len(setup)
        money = n.by_product(night * demand) + 0.02 * fixed
        self.money: Floats = np.where(money > 0, money, 1)
        volume = n.by_product(demand)
        self.unit_money: Floats = self.money / np.where(volume > 0, volume, 1)
        """By product: about the change in a unit's cost that makes a buyer plan otherwise."""

        fixed = delivery.max(axis=1)[n.buyer] + setup.max(axis=1)[n.product]
        fixed += cost[self.added][m.integer[self.added]].max(initial=0)
        night = night + cost[m.vendor_stock.places].max(axis=1)[n.product]
        unit = cost[m.production.places].max(axis=1)[n.product] + cost[m.lots.places].max(axis=1)
        unit += night * self.path_nights + self.unit_money[n.product]
        net = np.maximum(self.opening.net_demand, 0.01 * self.row_size[:, None])
        self.shortage_penalty = np.zeros(len(cost))
        each = self.parameters.shortage_penalty * (unit[:, None] + fixed[:, None] / net)
        self.shortage_penalty[self.loss] = each * self.barred[self.loss]
        unit += (cost + self.shortage_penalty)[self.loss].min(axis=1)
        if may_fall_short:
            self.cost, self.shortage_penalty = self.cost + self.shortage_penalty, 0 * cost
            self.barred[self.loss] = False

        self.penalty = self.parameters.excess_penalty * float((unit * self.row_size + fixed).max())
        sizes = np.where(self.is_flow, self.row_size.mean(), 1)
        terms = self.magnitudes.data * sizes[self.matrix.indices]
        least, most = np.full(len(self.sides), np.inf), np.zeros(len(self.sides))
        np.minimum.at(least, rows := self.matrix.tocoo().row, terms)
        np.maximum.at(most, rows, terms)
        self.excess_penalty: Floats = self.penalty / np.maximum(least, 1e-2 * most)
        """By rule, for each unit by which it is passed."""

    @cached_property
    def writes_off_early(self) -> bool:
        """Whether no cost or rule gains if a unit is kept for a night and only then written off."""
        m, n = self.model, self.network
        weights = sparse.hstack([sparse.csr_array(self.cost[:, None]), self.columns], format="csr")
        days = np.arange(n.days - (not n.repeat))
        for stock, write_offs, survival in (
            (m.buyer_stock.places, m.write_offs.places, n.survival),
            (m.vendor_stock.places, m.vendor_write_offs.places, n.vendor_survival),
        ):
            now, later = write_offs[:, days].ravel(), write_offs[:, (days + 1) % n.days].ravel()
            surviving = sparse.diags_array(np.repeat(survival, len(days)))
            change = weights[stock[:, days].ravel()] + surviving @ weights[later] - weights[now]
            if ((change + 1e-12 * abs(weights[now])).data < 0).any():
                return False
        return True

    @property
    def is_plain(self) -> bool:
        """Whether, with the set-ups and deliveries given, each sale takes its cheapest path."""
        shared = len(self.sides) or len(self.opening.row) or self.shipped is not None
        return not (shared or self.case_size.any() or self.rewards_surplus)

    @property
    def fits_milp(self) -> bool:
        return self.has_all_paths and self._path_count <= self.parameters.most_paths

    @property
    def suits_milp(self) -> bool:
        """Whether HiGHS will do better alone, as the relaxation has few buyers to take apart."""
        is_lot_sizing = len(self.deliveries.may) <= 3 and not self.deliveries.undecided.any()
        share = 1 / 15 if self.is_plain else 10 if is_lot_sizing else 1
        return self.fits_milp and self._path_count <= share * self.parameters.few_paths

    @property
    def _path_count(self) -> int:
        """About how many paths lead from a batch to a sale."""
        days, reach = self.network.days, self.reach
        pairs = days**2 if self.network.repeat else days**2 // 4 + 1
        each = np.minimum(reach * (reach + 1) // 2, pairs)
        if self.deliveries.must.all() and not self.case_size.any():
            each = np.minimum(reach, days // 2 + 1)
        return int(each @ np.count_nonzero(self.demand, axis=1))
