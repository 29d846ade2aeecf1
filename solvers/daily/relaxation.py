"""The Lagrangian relaxation, in which each buyer is planned alone by dynamic programming.

The rules get multipliers lambda >= 0, so that each variable has the price c + A' lambda. A sale
that uses a batch pays a share pi of its set-up, and one that uses a delivery pays mu, which the
delivery earns back. Then

    L = the buyers' cheapest delivery days, with each sale on its cheapest path
      + the least priced cost of the set-ups, added variables and opening stock - lambda b

is a lower bound, provided that no unsold path has a negative price. The steps named here are those
of docs/proofs/daily-production.md.
"""

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from perishlot.formulations.common.instance import Flags, Floats, Integers
from perishlot.formulations.daily_production.network import sum_by
from perishlot.solvers.daily.paths import LOST, Paths, own_paths
from perishlot.solvers.daily.pricing import PathPrices, SalesGrid
from perishlot.solvers.daily.problem import DailyProblem, ExplicitDomain, Matrix
from perishlot.solvers.search.wagner_whitin import cheapest_days


class RelaxedSolution(NamedTuple):
    bound: float
    subgradient: Floats
    """For lambda, without the added variables' terms. Then for mu, once that is needed."""
    shares_paid: Integers
    """Flat places in the array of shares."""
    explicit: Floats
    """The set-ups, each by the part of it that is paid for, and the deliveries."""
    paths: Callable[[], tuple[Paths, Floats]]
    """The path of each sale, and its units."""


_Sources = Callable[[Integers], Integers]
"""The best source of each sale, given its wait."""


class _ServedSales(NamedTuple):
    """Those that are served. `place` is flat by day and cell, `origin` by source, day and kind."""

    place: Integers
    day: Integers
    cell: Integers
    wait: Integers
    source: Integers
    origin: Integers
    sold: Floats
    units: Floats


class _CaseCut(NamedTuple):
    """Step 6, by cell: theta S + the sum over days of min(eta loss, B) >= bonus.

    The surplus S is all that arrives and serves no net demand, and B is the greatest bonus.
    """

    theta: Floats
    eta: Floats
    share_at_most: Floats
    """By day: the share of the demand whose loss would earn B."""
    bonus: Floats
    """By the day of the first delivery."""
    day: Integers
    """That of the cheapest unsold path, which sets theta."""


class Relaxation:
    """Of the problem, or of the same with another `cost`."""

    def __init__(self, problem: DailyProblem, cost: Floats | None = None) -> None:
        self.problem, self.grid, m = problem, (g := SalesGrid(problem)), problem.model
        self.cost = (problem.cost if cost is None else cost) + problem.shortage_penalty
        self._constant, self._own = problem.constant if cost is None else 0.0, own_paths(problem)
        self._rewards = (-problem.columns).maximum(0)
        """By variable and rule: the size of each negative term."""
        stocks = (m.buyer_stock, m.write_offs, m.vendor_stock, m.vendor_write_offs)
        self._prices_stock = any(problem.in_rules[each.places].any() for each in stocks)
        varies = problem.in_rules[problem.loss].any() or self._rewards[m.lots.places.ravel()].nnz
        self._first = PathPrices(g, self.cost)
        self._storage = None if varies or self._prices_stock else self._first.storage
        self._per_unit = 1 / np.where(g.demand > 0, g.demand, np.inf)
        self._is_skewed, self._limits_age = np.ptp(g.skew) > 1e-14, g.least_wait.max() > 0

        # Step 6: by the day of the first delivery, the rest of the last case.
        self._case = (problem.case_size * ~problem.is_truncated)[g.row] * g.road * g.exists
        self._rest = -g.demand[::-1].cumsum(axis=0)[::-1] % np.where(self._case > 0, self._case, 1)
        decay = (1 - problem.network.survival[g.row]) * g.demand.sum(axis=0)
        self._case *= decay < self._rest[:3].max(axis=0)  # Otherwise the cut would only weaken.

        # Step 1: a rule with a term that the paths here do not price gets no multiplier.
        unseen = problem.is_flow & ~problem.is_loss & problem.is_truncated.any()
        by_age = np.isin(np.arange(len(unseen)), () if problem.shipped is None else problem.shipped)
        self.is_priced: Flags = self._rewards.T @ unseen + problem.magnitudes @ by_age == 0
        self.is_valid = not (self.cost[unseen | by_age] < 0).any()
        """If not, as where the cost alone rewards a surplus, `solve` only guides the search."""
        self.is_valid &= self._of_added(self._first, problem.domain) > -np.inf

    def reaches_demand(self) -> bool:
        """Whether some path leads to each sale that may not be lost."""
        g = self.grid
        sourced = np.logical_or.accumulate(g.usable[::-1])[::-1][: g.waits]
        reached = (sourced[..., g.kind] & g.may_use).any(axis=0) | self.problem.is_truncated[g.row]
        return not (~reached & (g.demand > 0) & self.problem.barred[g.loss]).any()

    def priced(self, multipliers: Floats, extra: Floats | float = 0.0) -> PathPrices:
        price = self.cost + self.problem.columns @ multipliers[: len(self.problem.sides)] + extra
        return PathPrices(self.grid, price, self._storage)

    def projected(self, multipliers: Floats, domain: ExplicitDomain) -> PathPrices:
        """Step 3: scale down, in place, the multipliers that make an unbounded direction pay.

        The least cost along such directions is concave in the scale, so the secant's root is safe.
        """
        problem, added = self.problem, self.problem.added
        own = multipliers[: len(problem.sides)]

        def scale_down(rewarded: Floats, plain: Floats, group: Integers, rewards: Matrix) -> None:
            scale, pays = np.ones(len(plain) + 1), np.flatnonzero(rewarded < 0)
            scale[pays] = (1 - 1e-9) * plain[pays].clip(0) / (plain[pays].clip(0) - rewarded[pays])
            least, entries = np.ones(len(own)), rewards.tocoo()
            np.minimum.at(least, entries.col, scale[group[entries.row]])
            own[:] *= least

        if not len(own):
            return self._first
        for sign, ends in zip((-1, 1), domain.added_bounds, strict=True):
            if len(endless := added[sign * ends > 1e5]):
                columns = sign * problem.columns[endless]
                price, rewards = sign * self.cost[endless] + columns @ own, (-columns).maximum(0)
                scale_down(price, price + rewards @ own, np.arange(len(price)), rewards)
        prices, may_pay = self.priced(own), self.is_valid and problem.rewards_surplus
        if may_pay and (ray := prices.rays_through).min() < 0:  # This spares the other days' rules.
            scale_down(ray, ray + self._rewards @ own, np.arange(len(ray)), self._rewards)
            prices = self.priced(own)
        if may_pay and prices.rays[0].min() < 0:
            rows, reward = np.where(problem.is_loss, -1, problem.row_of), self._rewards @ own
            if reward[at_vendor := problem.product_of >= 0].any():
                rewarded = self.priced(own, reward * (rows >= 0)).rays[0]
                plain = self.priced(own, reward * ((rows >= 0) | at_vendor)).rays[0]
                scale_down(rewarded, plain, problem.product_of, self._rewards)
            if (reward := self._rewards @ own * (rows >= 0)).any():
                rewarded, plain = self.priced(own).rays[1], self.priced(own, reward).rays[1]
                scale_down(rewarded, plain, rows, self._rewards)
            prices = self.priced(own)
        return prices

    def solve(
        self, multipliers: Floats, prices: PathPrices, shares: Floats | None, domain: ExplicitDomain
    ) -> RelaxedSolution:
        """The least priced cost of a plan within the domain.

        The shares of an undecided set-up add up to its price at most, and those of any other to 0.
        """
        problem, g, rules, price = self.problem, self.grid, len(self.problem.sides), prices.price
        of_sources, of_waits, setups = prices.of_sources.copy(), prices.of_waits, domain.setups
        of_sources[: g.ages][~setups.may[g.kind_product, g.start[: g.ages]]] = np.inf
        cut = self._case_cut(prices, of_sources) if self._case.any() else None
        if cut:  # What decays at the buyer before a sale is surplus too.
            of_waits = of_waits - (cut.theta * (g.arrived - 1))[:, None]

        # Step 4: each sale takes its cheapest path from the latest delivery or an earlier one.
        of_batches = None if shares is None else shares * self._per_unit
        costs, source_for = self._cheapest_sources(of_sources.take(g.kind, axis=2), of_batches)
        costs, delivery_cost = costs + of_waits, price[g.delivery]
        if len(mu := multipliers[rules:].reshape(-1, *g.demand.shape)):
            costs += mu
            np.subtract.at(delivery_cost, g.arrival, g.by_buyer(mu * g.demand))
        by_state = np.empty((g.waits + 2, *g.demand.shape))
        by_state[-2:] = prices.storage.lost
        for state in range(g.waits - 1, -1, -1):
            np.minimum(costs[state], by_state[state + 1], out=by_state[state])
        bound, states = self._cheapest_days(by_state, delivery_cost, cut, domain)
        v, y = np.zeros(len(price)), problem.model.set_up.places
        v[y], v[g.delivery[states == 0]] = (setups.must | (price[y] <= 0)) & setups.may, 1
        bound += float(np.vdot(v[y], price[y]) - multipliers[:rules] @ problem.sides)
        bound += self._constant + self._of_own_stock(prices, of_sources, of_waits, cut)
        bound += prices.storage.constant + (self._of_added(prices, domain) if self.is_valid else 0)

        # The bound is complete. The rest traces the solution, which only steers the search.
        sales, paid = self._sales(states, by_state, costs, source_for), np.zeros(0, dtype=np.int64)
        if shares is not None:
            paid = (sales.source * g.demand.size + sales.place)[is_made := sales.source < g.ages]
            income = sum_by(g.source.take(sales.origin[is_made]), shares.take(paid), len(v))
            x = problem.model.production.places
            v[y] += income[x] / np.where(price[y] > 0, price[y], np.inf)
        subgradient = np.zeros(0)
        if rules:
            flows = self._flows(sales, states, of_sources, cut)
            subgradient = problem.matrix @ (v + flows) - problem.sides
        if len(mu) or states[g.arrival[sales.wait, sales.day], g.column[sales.cell]].any():
            of_mu = (states == 0)[:, g.column][g.arrival] * g.may_use * -g.demand
            of_mu.ravel()[sales.wait * g.demand.size + sales.place] += sales.sold
            subgradient = np.concatenate([subgradient, of_mu.ravel()])
        paths = partial(self._paths, sales)
        return RelaxedSolution(bound, subgradient, paid, v[problem.explicit], paths)

    def _sales(
        self, states: Integers, by_state: Floats, costs: Floats, source_for: _Sources
    ) -> _ServedSales:
        g, state = self.grid, states.take(self.grid.column, axis=1)
        places, wait = np.arange(state.size).reshape(state.shape), np.minimum(state, g.waits - 1)
        cost = by_state.take(state * state.size + places)
        of_latest = costs.take(wait * state.size + places)
        is_served = (cost < by_state[-1]) & (g.demand > 0)
        if (is_earlier := is_served & (of_latest > cost + 1e-12 * np.abs(cost))).any():
            wait = np.where(is_earlier, _last_layer_at(by_state[:-2], cost), wait)
        day, cell = np.divmod(place := np.flatnonzero(is_served), len(g.row))
        source, wait, sold = source_for(wait).take(place), wait.take(place), g.demand.take(place)
        origin = (source * g.days + day) * g.taken.shape[2] + g.kind[cell]
        units = sold * g.taken.take(origin) * g.skew[wait, cell]
        return _ServedSales(place, day, cell, wait, source, origin, sold, units)

    def _flows(
        self, s: _ServedSales, states: Integers, of_sources: Floats, cut: _CaseCut | None
    ) -> Floats:
        problem, g, count = self.problem, self.grid, len(self.cost)
        if self._prices_stock:
            v = (chosen := self._paths(s))[0].flows(problem, chosen[1])
        else:  # This is quicker, but has only the batches, lots and lost sales that rules need.
            v = sum_by(g.source.take(s.origin), s.units, count)
            if g.has_ruled_lots or not self._storage:
                shipped = s.sold * (g.arrived / g.road)[s.wait, s.cell]
                v += sum_by(g.lot[g.arrival[s.wait, s.day], s.cell], shipped, count)
                v[g.loss[:, g.exists]] = g.demand[:, g.exists]
                v[g.loss.take(s.place)] = 0
        if cut:  # The bonus rises with the price of the cheapest unsold path.
            day = states.argmin(axis=0)[g.column] * (not problem.network.repeat)
            first = day, np.arange(len(day))
            rest = self._rest[first] * (cut.theta * self._rest[first] <= cut.bonus[first])
            rest -= sum_by(s.cell, s.sold * (g.arrived[s.wait, s.cell] - 1), len(rest))
            cheapest = of_sources.argmin(axis=0)[cut.day, g.kind], cut.day, g.kind
            v += sum_by(g.source[cheapest], rest * (cut.theta > 0) * g.taken[cheapest], count)
        return v

    def _cheapest_sources(
        self, costs: Floats, of_batches: Floats | None
    ) -> tuple[Floats, _Sources]:
        """By wait, the cost of the best source that is there in time, and how to find which."""
        g = self.grid
        if not self._limits_age and (of_batches is None or not self._is_skewed):
            costs[: g.ages] += 0 if of_batches is None else of_batches
            for later, layer in pairwise(costs[::-1]):  # The sources rank alike for every wait.
                np.minimum(layer, later, out=layer)
            least = costs[: g.waits] * g.skew[:, None] if self._is_skewed else costs[: g.waits]
            return least, lambda w: _last_layer_at(costs, np.take_along_axis(costs, w[None], 0))

        def priced(layers: slice, wait: Integers, skew: Floats) -> Floats:
            own = costs[layers] * skew if self._is_skewed else costs[layers].copy()
            if of_batches is not None:
                own[: len(of_batches[layers])] += of_batches[layers]
            return np.where(g.least_wait[layers] > wait, np.inf, own) if self._limits_age else own

        def source_for(wait: Integers) -> Integers:
            own = priced(slice(None), wait, np.take_along_axis(g.skew, wait, axis=0))
            own[: g.ages][np.arange(g.ages)[:, None, None] < wait] = np.inf
            return np.asarray(own.argmin(axis=0))

        waits = np.arange(g.waits)[:, None, None]
        least = np.full((g.waits, *g.demand.shape), np.inf)
        for stay in range(min(g.ages, self.problem.oldest_leaving.max() + 1)):
            own = least[: (count := min(g.waits, g.ages - stay))]
            layers = priced(slice(stay, stay + count), waits[:count], g.skew[:count, None])
            np.minimum(own, layers, out=own)
        for lot in range(g.ages, len(costs)):
            np.minimum(least, priced(slice(lot, lot + 1), waits, g.skew[:, None]), out=least)
        return least, source_for

    def _cheapest_days(
        self, by_state: Floats, delivery_cost: Floats, cut: _CaseCut | None, domain: ExplicitDomain
    ) -> tuple[float, Integers]:
        g, bonus = self.grid, np.zeros(delivery_cost.shape)
        if cut:
            refund = np.maximum(by_state[:-1] - (by_state[-1] - cut.eta), 0) * cut.share_at_most
            by_state = np.concatenate([by_state[:-1] - refund, by_state[-1:]])
            bonus = g.by_buyer(cut.bonus)
        demand = g.demand.reshape(g.days, -1, len(g.buyer))
        costs = np.einsum("wdsb,dsb->dwb", by_state.reshape(-1, *demand.shape), demand)
        costs[:, 0] += np.where(g.is_open & (domain.upper[g.delivery] > 0), delivery_cost, np.inf)
        costs[:, 1:] += np.where(g.is_open & (domain.lower[g.delivery] > 0), np.inf, 0)[:, None]
        least, state = cheapest_days(costs, bonus, repeat=self.problem.network.repeat)
        return float(least.sum()), state

    def _case_cut(self, prices: PathPrices, of_sources: Floats) -> _CaseCut:
        """Step 6: a mixed-integer rounding cut on each row's total of cases, with its prices."""
        unsold = prices.unsold(of_sources)
        theta = np.nan_to_num(unsold.min(axis=0).clip(0), posinf=0) * (self._case > 0)
        margin = np.where(self.grid.demand > 0, prices.storage.lost, np.inf).min(axis=0) - theta
        eta = self.problem.parameters.loss_reward * np.nan_to_num(margin.clip(0), posinf=0)
        bonus = np.minimum(theta * self._rest, eta * (self._case - self._rest).clip(0))
        share = np.minimum(bonus.max(axis=0) / np.where(eta > 0, eta, np.inf) * self._per_unit, 1)
        return _CaseCut(theta * (eta > 0), eta, share, bonus, unsold.argmin(axis=0))

    def _of_added(self, prices: PathPrices, domain: ExplicitDomain) -> float:
        """Step 1: each takes the cheaper end of its range. Minus infinity if a ray pays."""
        price = prices.price[self.problem.added]
        ends = np.where(price == 0, 0, np.where(price > 0, *domain.added_bounds))
        pays = self.problem.rewards_surplus and prices.rays[0].min() < 0
        return -np.inf if pays or np.isinf(ends).any() else float(ends @ price)

    def _of_own_stock(
        self, prices: PathPrices, of_sources: Floats, of_waits: Floats, cut: _CaseCut | None
    ) -> float:
        """Step 5: a sale that the buyer's own stock covers takes that, or a lot, or is lost."""
        g, storage = self.grid, prices.storage
        if not len(self.problem.opening.own):
            return 0.0
        days = slice(np.flatnonzero(g.covered.any(axis=1)).max(initial=0) + 1)
        cheapest = of_sources[:, days].min(axis=0)[:, g.kind] * g.skew[:, None]
        shipped = (cheapest + of_waits[:, days]).min(axis=0) - (cut.theta if cut else 0)
        costs = np.minimum(np.minimum(shipped, storage.lost[days]), storage.of_own_stock[days])
        return float(np.vdot(costs, g.covered[days]))

    def _paths(self, s: _ServedSales) -> tuple[Paths, Floats]:
        g, unserved = self.grid, self.grid.demand.copy()
        leaves = (s.day - s.wait - g.transit[s.cell]) % self.problem.network.days
        nights, end = g.nights.take(s.origin) - s.wait, leaves + g.transit[s.cell] + s.wait
        fields = g.opening_lot.take(s.origin), leaves - nights, nights, leaves, s.wait, end, 0 * end
        sold, unserved.flat[s.place] = Paths(g.product[s.cell], g.row[s.cell], *fields), 0
        day, cell = np.nonzero(unserved)
        lost = Paths.of(product=g.product[cell], row=g.row[cell], end=day, fate=LOST)
        units = np.r_[s.units, unserved[day, cell], self._own[1]]
        return Paths.joined([sold, lost, self._own[0]]), units


def _last_layer_at(least: Floats, value: Floats) -> Integers:
    """Where each layer is the least of it and those after it: the layer that gives it `value`."""
    return np.asarray((least <= value).sum(axis=0, dtype=np.int16), dtype=np.int64) - 1
