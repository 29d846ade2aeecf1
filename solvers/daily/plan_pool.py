"""Whole plans of single buyers, for one choice of set-ups, and a MILP that picks one for each.

This is a restricted master heuristic. One buyer alone cannot move to a day whose dock is full, and
a MILP over the cases of many is too hard. So each buyer is planned for many patterns of days, with
the shared rules only priced, and the master finds the plans that fit together.
"""

import numpy as np
from scipy import sparse

from perishlot.formulations.common.instance import Flags, Floats
from perishlot.formulations.daily_production.linear import rank_in_group
from perishlot.solvers.daily.dive import dived
from perishlot.solvers.daily.paths import UNSOLD, PathPlan, Paths
from perishlot.solvers.daily.problem import Matrix
from perishlot.solvers.daily.program import PathProgram, Restriction
from perishlot.solvers.daily.volume import Volume
from perishlot.solvers.deadline import Deadline
from perishlot.solvers.search.milp import QUICKLY, Entries


class PlanPool:
    def __init__(self, settled: Volume, buyers: Flags, random: np.random.Generator) -> None:
        self.settled, self._buyers, self._random, self.is_spent = settled, buyers, random, False
        self._own, self._seen = np.flatnonzero(buyers), set[tuple[int, bytes]]()
        self._effects: Matrix = sparse.csr_array((0, len(settled.problem.cost)))
        """By column of the master: its part of `v`."""
        self._buyer = np.zeros(0, dtype=np.int64)

    def improved(self, plan: PathPlan, deadline: Deadline) -> PathPlan | None:
        problem, settled, own = plan.problem, self.settled, self._own
        self.is_spent = bool(self._seen) and not self._buyers.all()
        rows = self._buyers[problem.network.buyer]
        is_shared, z = problem.owner < 0, problem.model.delivered.places
        for _ in range(problem.parameters.drafts):
            noise = self._random.lognormal(0, 0.2, len(is_shared)) * is_shared
            price = settled.relaxation.projected(
                settled.multipliers[: len(noise)] * noise, settled.domain
            ).price
            part = Restriction(plan, rows, settled.domain.fixed(z, self._new_days()))
            sides = np.where(is_shared, np.inf, problem.sides)
            program = PathProgram(part, part.paths(price), sides=sides, price=price)
            if draft := dived(program, deadline):
                self._add(draft.trimmed())
        self._add(plan)

        part = Restriction(plan, rows, settled.domain)
        in_columns = np.r_[self._buyers, False][problem.buyer_of] & ~problem.is_flow
        part.lower[in_columns] = part.upper[in_columns] = 0
        product, day = np.nonzero(settled.domain.setups.may)
        surplus = Paths.of(product=product, start=day, end=day, fate=UNSOLD)
        ones = np.ones(len(own))
        master = PathProgram(part, surplus, elastic=bool(plan.penalty), extra=self._effects)
        one_each = Entries(np.searchsorted(own, self._buyer), master.extra, 1.0)
        master.milp.add_rows(ones, ones, one_each)
        master.make_whole(plan, np.arange(len(self._buyer)) >= len(self._buyer) - len(own))
        seconds = min(2 * problem.parameters.neighbourhood_seconds, deadline.remaining)
        if (values := master.solve(seconds, 2e-4 * self._buyers.mean(), **QUICKLY).values) is None:
            return None
        chosen = master.plan(values).v + self._effects.T @ values[master.extra].round()
        self._prune(settled.price)
        whole = problem.integers
        part = Restriction(plan, rows, problem.domain.fixed(whole, chosen[problem.explicit[whole]]))
        return dived(PathProgram(part, part.paths()), deadline, chosen[problem.model.lots.places])

    def _new_days(self) -> Flags:
        """The buyers' choices at disturbed prices, disturbed more until they are new."""
        days, wanted = self.settled.problem.deliveries.must.copy(), self._buyers.copy()
        for noise in (0.1, 0.2, 0.3, 0.5, 0.8):
            chosen = self.settled.disturbed_days(noise, self._random)
            for buyer in np.flatnonzero(wanted).tolist():
                days[buyer], key = chosen[buyer], (buyer, chosen[buyer].tobytes())
                wanted[buyer] = key in self._seen
                self._seen.add(key)
        return days

    def _add(self, plan: PathPlan) -> None:
        problem = plan.problem
        path, place, amount = plan.paths.terms(problem)
        buyer = np.r_[problem.network.buyer, len(self._buyers)][plan.paths.row[path]]
        own = np.flatnonzero((problem.buyer_of >= 0) & ~problem.is_flow & (plan.v != 0))
        where = np.r_[buyer, problem.buyer_of[own]], np.r_[place, own]
        terms = np.r_[amount * plan.units[path], plan.v[own]], where
        effects = sparse.csr_array(terms, shape=(len(self._buyers) + 1, len(problem.cost)))
        self._effects = sparse.vstack([self._effects, effects[self._own]], format="csr")
        self._buyer = np.r_[self._buyer, self._own]

    def _prune(self, price: Floats) -> None:
        """Keep each buyer's cheapest plans at these prices, and each only once."""
        order = np.lexsort((cost := self._effects @ price, self._buyer))
        is_new = np.abs(np.diff(cost[order], prepend=np.inf)) > 1e-9 * np.abs(cost[order])
        order = order[is_new | (rank_in_group(self._buyer[order]) == 0)]
        most = self.settled.problem.parameters.plans_per_buyer
        kept = order[rank_in_group(self._buyer[order]) < most]
        self._effects, self._buyer = self._effects[kept], self._buyer[kept]
