"""The MILP over the paths of some rows of demand, with the rest of a plan held.

    minimise    c v + penalties
    subject to  v = held + M x,  A v <= b + excess,
                each sale is served or lost, and each opening lot is used up,
                a sale's units on paths from a batch or delivery <= its demand * y or z,
                each lot is whole cases.

Over all rows, and with no excess, it is the whole problem.
"""

import numpy as np
from scipy import sparse

from perishlot.formulations.common.instance import Flags, Floats, Integers
from perishlot.formulations.daily_production.caps import largest_amounts
from perishlot.formulations.daily_production.network import sum_by
from perishlot.solvers.daily.paths import LOST, SOLD, UNSOLD, PathPlan, Paths, open_paths
from perishlot.solvers.daily.problem import ExplicitDomain, Fixings, Matrix
from perishlot.solvers.search.milp import Entries, Keep, Milp, Solution

_NOISE = 1e-11
_TIE_BREAK = 1e-7  # It is above HiGHS's tolerance, and far below any gap.


class Restriction:
    """It frees some rows of a plan, their products at the vendor, and the added variables in reach.

    Unless it is `exact`, lots serve only the demand that the buyers' own stock leaves.
    """

    def __init__(
        self, plan: PathPlan, rows: Flags, domain: ExplicitDomain, exact: bool = False
    ) -> None:
        self.plan, self.rows, self.problem = plan, np.flatnonzero(rows), (problem := plan.problem)
        n, m, paths = problem.network, problem.model, plan.paths
        self.demand = problem.demand if exact else problem.opening.net_demand
        products = np.isin(np.arange(len(n.unit_cost)), n.product[rows]) | ~problem.is_sold
        kept = np.where(paths.row < 0, ~products[paths.product], ~rows[paths.row])
        self.held = PathPlan(problem, paths.take(kept), plan.units[kept], plan.v)
        self.lower, self.upper = plan.v.copy(), plan.v.copy()
        buyers = np.isin(np.arange(len(n.may_leave)), n.buyer[rows])
        switches = (m.set_up.places, products), (m.delivered.places, buyers)
        for (places, own), used in zip(switches, self.held.in_use, strict=True):
            self.lower[places[own]] = np.maximum(domain.lower[places], used)[own]
            self.upper[places[own]] = np.maximum(domain.upper[places], used)[own]
        reached = np.r_[rows, False][problem.row_of] | np.r_[products, False][problem.product_of]
        is_free = problem.added_with(reached | (self.lower < self.upper)) | rows.all()
        added = problem.added[is_free]
        self.lower[added], self.upper[added] = (ends[is_free] for ends in domain.added_bounds)

    def paths(self, price: Floats | None = None, batches: int = 3) -> Paths:
        """Given prices, only those that are likely to be used."""
        problem, m, z = self.problem, self.problem.model, self.problem.model.delivered.places
        set_up, n = self.upper[m.set_up.places] > 0.5, problem.network
        deliveries = Fixings(self.lower[z] > 0.5, self.upper[z] > 0.5)
        if price is None:
            return open_paths(problem, self.rows, set_up, deliveries, self.demand)
        # An earlier delivery may carry the rest of a case, or what a rule keeps off a later one.
        days = problem.case_size / np.maximum(problem.demand.mean(axis=1), 1e-9) / 2
        is_ruled = problem.in_rules[m.lots.places] | problem.in_rules[m.buyer_stock.places]
        overtaken = np.ceil(days + is_ruled.any(axis=1) * n.days).clip(0, n.days).astype(np.int64)
        paths = open_paths(problem, self.rows, set_up, deliveries, self.demand, overtaken)
        # For each delivery, a sale keeps its batches as far as the cheapest few that are made now.
        sold = paths.take(ranked := np.flatnonzero((paths.fate == SOLD) & paths.is_made))
        cost = sold.matrix(problem, 1 / (sold.surviving(problem)[2] + 1e-100)) @ price
        choice = sold.sale(problem) * problem.path_nights + sold.buyer_nights
        order, y = np.lexsort((cost, choice)), m.set_up.places[sold.product, sold.start % n.days]
        is_made = np.maximum(self.lower, self.plan.v)[y[order]] > 0.5
        cheaper = is_made.cumsum() - is_made
        cheaper -= cheaper[np.searchsorted(choice[order], choice[order])]
        is_dear = cheaper >= batches
        return paths.take(np.delete(np.arange(len(paths.row)), ranked[order[is_dear]]))


class PathProgram:
    """Its columns are the paths, the explicit variables with a range, any `extra`, the lots of
    cases and, if it is `elastic`, each rule's excess. All are real numbers until `make_whole`.

    `sides` stand in for b, and `price` for c. Each line of `extra` is a column's part of `v`.
    """

    def __init__(
        self,
        part: Restriction,
        paths: Paths,
        *,
        elastic: bool = True,
        sides: Floats | None = None,
        price: Floats | None = None,
        extra: Matrix | None = None,
    ) -> None:
        self.part, self.problem = part, (problem := part.problem)
        sales = np.unique(paths.sale(problem)[paths.fate != UNSOLD])
        may_lose = elastic | ~problem.barred[problem.loss.take(paths.sale(problem), mode="clip")]
        self.paths = paths = paths.take((paths.fate != LOST) | may_lose)
        stored, _, self.ended = paths.surviving(problem)
        self.shipped = stored * (paths.leaves >= 0)
        at_vendor = problem.product_size[paths.product]
        self.size = np.where(paths.row < 0, at_vendor, problem.row_size[paths.row])
        """The units that start on each path, for a value of 1 in its column."""
        self.free = free = problem.explicit[(part.lower < part.upper)[problem.explicit]]
        """The places in `v` of the columns `explicit`."""
        self._base = np.where(problem.is_flow, part.held.v, part.lower)
        self._base[free] = 0
        own = _one_each(free, np.ones(len(free)), len(self._base))
        lines = [paths.matrix(problem, self.size), own] + [extra] * (extra is not None)
        effects = sparse.vstack(lines, format="csr")
        price = problem.cost + problem.shortage_penalty if price is None else price
        costs, self._shortage = effects @ price, effects @ problem.shortage_penalty
        self.money = float(np.median(np.abs(costs[costs != 0]))) / 10 if costs.any() else 1.0
        # The logs of hundreds of small programs would bury that of the search.
        self.milp = Milp(float(problem.constant + price @ self._base) / self.money, logs=False)
        is_free_surplus = (paths.fate == UNSOLD) & paths.is_made & (costs[: len(self.size)] == 0)
        costs[np.flatnonzero(is_free_surplus)] = _TIE_BREAK * self.money
        columns = self.milp.add_columns(costs / self.money)
        _, self.explicit, self.extra = np.split(columns, np.cumsum([len(self.size), len(free)]))
        self.milp.set_bounds(self.explicit, part.lower[free], part.upper[free])
        self._add_balances(sales)
        self._add_links()
        self._add_cases()
        self._add_rules(effects, problem.sides if sides is None else sides, elastic)

    def _terms(self, count: int, row: Integers, path: Integers, weight: Floats | float) -> Matrix:
        """So many rows, with a weight for a unit on each path."""
        shape = count, self.milp.highs.getNumCol()
        return sparse.csr_array(((weight * self.size)[path], (row, path)), shape)

    def _add_balances(self, sales: Integers) -> None:
        problem, paths, held = self.problem, self.paths, self.part.held
        path, demand = np.flatnonzero(paths.fate != UNSOLD), problem.demand.take(sales)
        row = np.searchsorted(sales, paths.sale(problem)[path])
        self.milp.add_scaled_rows(demand, demand, self._terms(len(sales), row, path, self.ended))

        path, lot = np.flatnonzero(paths.opening_lot >= 0), held.paths.opening_lot
        lots, row = np.unique(paths.opening_lot[path], return_inverse=True)
        taken = sum_by(lot[lot >= 0], held.units[lot >= 0], len(problem.opening.units))
        units = (problem.opening.units - taken).clip(0)[lots]
        self.milp.add_scaled_rows(units, units, self._terms(len(lots), row, path, 1.0))

    def _add_links(self) -> None:
        """The paths to one sale, or the unsold ones of a lot, need their set-up and delivery."""
        problem, paths, n, m = self.problem, self.paths, self.problem.network, self.problem.model
        made, ships = np.flatnonzero(paths.is_made), np.flatnonzero(paths.leaves >= 0)
        set_up = m.set_up.places[paths.product, paths.start % n.days]
        delivery = m.delivered.places[n.buyer[paths.row], paths.leaves]
        path, switch = np.r_[made, ships], np.r_[set_up[made], delivery[ships]]
        path, switch = path[self.part.lower[switch] < 1], switch[self.part.lower[switch] < 1]
        self._links = path, column = path, self.explicit[np.searchsorted(self.free, switch)]

        # Unless a surplus is rewarded, a whole case that is made and not sold could be left out.
        most = problem.case_size[paths.row]
        if problem.rewards_surplus:
            batches, lots = largest_amounts(m.instance)
            most = np.where(paths.row < 0, batches[paths.product], lots[paths.row])
        most = np.where(paths.is_made, most, n.vendor_opening_stock.sum(axis=1)[paths.product])
        sold, sale = paths.fate == SOLD, paths.sale(problem)
        most = np.where(sold, self.part.demand.take(sale, mode="clip"), most)
        weight = np.where(sold, self.ended, np.where(paths.leaves >= 0, self.shipped, 1))
        lot = ((paths.row + 1) * (n.days + 1) + paths.leaves + 1) * 2 + paths.is_made
        group = np.where(sold, sale, problem.demand.size + lot)[path] * len(problem.cost) + switch
        _, first, row = np.unique(group, return_index=True, return_inverse=True)
        used = self._terms(len(first), row, path, weight)
        allowed = _one_each(column[first], most[path[first]], used.shape[1])
        self.milp.add_scaled_rows(-np.inf, np.zeros(len(first)), used - allowed)

    def _add_cases(self) -> None:
        paths, case, days = self.paths, self.problem.case_size, self.problem.network.days
        path = np.flatnonzero((paths.leaves >= 0) & (case[paths.row] > 0))
        lots, lot = np.unique((paths.row * days + paths.leaves)[path], return_inverse=True)
        self.case_row, self.case_day = np.divmod(lots, days)
        self.case_paths, self.case_size = (path, lot), case[self.case_row]
        self.cases = self.milp.add_columns(zeros := np.zeros(len(lots)))
        shipped = self._terms(len(lots), lot, path, self.shipped)
        packed = _one_each(self.cases, self.case_size, shipped.shape[1])
        self.milp.add_scaled_rows(zeros, zeros, shipped - packed)

    def _add_rules(self, effects: Matrix, sides: Floats, elastic: bool) -> None:
        problem = self.problem
        matrix, room = (effects @ problem.columns).T.tocsr(), sides - problem.matrix @ self._base
        # Without a term, a rule can still be one that nothing here can meet.
        is_broken = (room < -1e-8 * (problem.magnitudes @ np.abs(self._base))) & (not elastic)
        rules = np.flatnonzero(((np.diff(matrix.indptr) > 0) | is_broken) & np.isfinite(room))
        rows, scale = self.milp.add_scaled_rows(-np.inf, room[rules], matrix[rules])
        self._excess_cost = (problem.excess_penalty[rules] * scale)[: len(rules) * elastic]
        entries = Entries(rows[: len(rules) * elastic], np.arange(len(self._excess_cost)), -1.0)
        self._excess = self.milp.add_columns(self._excess_cost / self.money, entries=entries)

    def make_whole(self, start: PathPlan | None, extra: Flags | tuple[()] = ()) -> None:
        """Make it a MILP, and hand HiGHS the integers of a plan and the values of `extra`."""
        whole, m = self.problem.model.integer[self.free], self.problem.model
        self.milp.make_whole(columns := np.r_[self.explicit[whole], self.cases, self.extra])
        if start:
            cases = start.v[m.lots.places[self.case_row, self.case_day]] / self.case_size
            self.milp.set_start(columns, np.r_[start.v[self.free[whole]], cases, extra].round())

    def hold_cases(self, lots: Floats, days: Flags | bool = True) -> None:
        """At these lots, on these days."""
        held = np.broadcast_to(days, lots.shape)[self.case_row, self.case_day]
        cases = (lots[self.case_row, self.case_day] / self.case_size).round()[held]
        self.milp.set_bounds(self.cases[held], cases, cases)

    def solve(
        self, seconds: float, gap: float = 0.0, cutoff: float = np.inf, keep: Keep | None = None
    ) -> Solution:
        """As `Milp.solve`, but with the objective and the bounds in money."""
        found = self.milp.solve(seconds, gap, cutoff / self.money, keep=keep)
        bound, objective = found.bound * self.money, found.objective * self.money
        return found._replace(bound=bound, objective=objective)

    def penalty(self, values: Floats) -> float:
        shortage = self._shortage @ values[: len(self._shortage)]
        return float(self._excess_cost @ values[self._excess] + shortage)

    def is_open(self, values: Floats) -> Flags:
        """By path: whether its set-up and its delivery take place."""
        (path, switch), is_open = self._links, np.ones(len(self.size), dtype=bool)
        is_open[path[values[switch] < 0.5]] = False
        return is_open

    def plan(self, values: Floats) -> PathPlan:
        """The whole plan, with the part that was held."""
        part, free, (path, lot) = self.part, self.free, self.case_paths
        used = (values[: len(self.size)] > _NOISE) & self.is_open(values)
        used[path[values[self.cases[lot]] < 0.5]] = False
        v = self._base.copy()
        chosen = values[self.explicit].clip(part.lower[free], part.upper[free])
        v[free] = np.where(self.problem.model.integer[free], chosen.round(), chosen)
        units = np.r_[part.held.units, (values[: len(used)] * self.size)[used]]
        paths = Paths.joined([part.held.paths, self.paths.take(used)])
        return PathPlan(self.problem, paths, units, v)


def _one_each(columns: Integers, weights: Floats, width: int) -> Matrix:
    """A row for each of the columns."""
    return sparse.csr_array((weights, (np.arange(len(columns)), columns)), (len(columns), width))
