"""Improve a plan by solving again for some of its rows of demand, with the others held.

This is fix-and-optimise (Helber and Sahling, 2010), with neighbourhoods whose size and turn adapt
to what they gain. While a plan breaks a rule the rules are elastic, so it is also repaired.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from perishlot.formulations.common.instance import Flags, Floats
from perishlot.formulations.daily_production.linear import rank_in_group
from perishlot.solvers.daily.dive import dived
from perishlot.solvers.daily.paths import UNSOLD, PathPlan, Paths
from perishlot.solvers.daily.problem import DailyProblem, Matrix
from perishlot.solvers.daily.program import PathProgram, Restriction
from perishlot.solvers.daily.volume import Volume
from perishlot.solvers.deadline import Deadline
from perishlot.solvers.search.milp import NO_SUB_MILPS, QUICKLY, Entries
from perishlot.solvers.search.time_shares import TimeShares


@dataclass
class _Neighbourhood:
    search: Callable[["_Neighbourhood", PathPlan], PathPlan | None]
    applies: bool
    size: float = 1.0
    """How many buyers, or set-ups, it frees."""
    is_guided: bool = False
    """Whether it leans to the set-ups on which plan and relaxation differ, as RINS does."""


class FixAndOptimise:
    _near: Volume

    def __init__(self, problem: DailyProblem, deadline: Deadline, seed: int) -> None:
        self._problem, self._deadline, self._parameters = problem, deadline, problem.parameters
        self._random, self._has_cases = np.random.default_rng(seed), bool(problem.case_size.any())
        has_choice, buyers = bool(problem.deliveries.undecided.any()), len(problem.deliveries.may)
        is_small = problem.demand.size <= self._parameters.block_sales
        frees_setups = is_small and not self._has_cases and bool(problem.setups.undecided.any())
        own_integers = len(problem.integers) - len(problem.shared_integers)
        at_first = 1 if self._has_cases else 6 * problem.deliveries.may.size / own_integers
        setups = problem.network.days * (1 if buyers > 3 else 3)
        self._kinds = [
            _Neighbourhood(self._from_pool, self._has_cases and has_choice),
            _Neighbourhood(self._for_buyers, has_choice or not frees_setups, at_first),
            _Neighbourhood(self._for_setups, frees_setups and problem.suits_milp, setups, True),
            _Neighbourhood(self._for_setups, frees_setups, setups),
        ]
        self._time_shares = TimeShares(len(self._kinds), deadline)
        self._seconds = self._least_seconds = problem.parameters.milp_seconds[self._has_cases]
        self.visits = self._random.random(buyers) + (not self._kinds[1].applies)
        """By buyer: below 1 until its part of a plan has been solved again."""
        self.must_visit_all = False
        self._pool: PlanPool | None = None

    def improved(self, plan: PathPlan, near: Volume) -> PathPlan:
        """The plan after one MILP. `near` has multipliers that suit it."""
        self._near, parameters, applies = near, self._parameters, [x.applies for x in self._kinds]
        applies[0] &= not plan.penalty  # A repair goes straight to the buyers in trouble.
        with self._time_shares.turn(applies) as turn:
            kind = self._kinds[turn.move]
            found = kind.search(kind, plan)
            better = trimmed if found and (trimmed := found.trimmed()).beats(plan) else plan
            turn.gain = np.clip(plan.merit - better.merit, 0, 0.01 * abs(plan.cost))
        # With cases, the gain comes from single buyers, and the time grows steeply with more.
        longer = min(self._seconds * parameters.neighbourhood_growth, parameters.longest_seconds)
        is_stuck = better is plan and not self._has_cases
        self._seconds = longer if is_stuck else self._least_seconds
        return better

    def _solved(self, kind: _Neighbourhood, program: PathProgram) -> PathPlan | None:
        """The neighbourhood grows if this is quick, and otherwise shrinks."""
        plan, due = program.part.plan, Deadline(self._seconds / (5 if self._has_cases else 1))
        share = len(program.part.rows) / len(self._problem.demand)
        gap = share * (1e-4 if self._has_cases else 1e-5)
        gap /= 1 + plan.penalty / (abs(plan.cost) + 1e-9)
        program.make_whole(plan)
        program.milp.set_options(**QUICKLY)
        values = program.solve(min(1.5 * self._seconds, self._deadline.remaining), gap).values
        kind.size = np.clip(kind.size * (0.8 if due.passed else 1.15), 0.3, 1e4)
        return None if values is None else program.plan(values)

    def _for_buyers(self, kind: _Neighbourhood, plan: PathPlan) -> PathPlan | None:
        """Some buyers over some days in a row. Or over all, to repair or to renew a start."""
        problem, n, random = self._problem, self._problem.network, self._random
        order = np.argsort(-self._urgency(plan))
        has_all = plan.penalty or (self.must_visit_all and self.visits[order[0]] < 1)
        length = n.days if has_all else random.integers(min(3, n.days), n.days + 1)
        first = np.clip(random.integers(-2, n.days - length + 3), 0, n.days - length)
        is_held = (np.arange(n.days) - first) % n.days >= length
        buyers = order[: max(round(kind.size * n.days / length), 1)]
        self.visits[buyers] += 1 + random.random(len(buyers))
        m, price = problem.model, None if self._has_cases else self._near.price
        domain = plan.holding(m.set_up.places, m.delivered.places[:, is_held])
        part = Restriction(plan, np.isin(n.buyer, buyers), domain, exact=self._has_cases)
        program = PathProgram(part, part.paths(price), elastic=bool(plan.penalty))
        program.hold_cases(plan.v[m.lots.places], is_held)
        return self._solved(kind, program)

    def _urgency(self, plan: PathPlan) -> Floats:
        """First a buyer that is due or in trouble, then mostly those that share its vans."""
        problem, terms, count = self._problem, self._problem.magnitudes, len(self.visits)

        def by_buyer(values: Floats) -> Floats:
            sums = np.bincount(problem.buyer_of + 1, values, count + 1)[1:]
            return np.asarray(sums / (sums.max() or 1))

        broken = terms.T @ (plan.excess * problem.excess_penalty / terms.sum(axis=1))
        urgency = 3 * by_buyer(broken + problem.shortage_penalty * plan.v) - self.visits
        urgency += (self.visits < 1) * by_buyer(problem.is_loss * problem.cost * plan.v)
        urgency[first := urgency.argmax()] = np.inf
        its_added = problem.is_added & (terms.T @ (problem.owner == first) > 0)
        is_tied = np.isin(np.arange(count), problem.owner[terms @ its_added > 0])
        return urgency + self._random.random(count) + 9 * is_tied * (self._random.random() < 0.8)

    def _for_setups(self, kind: _Neighbourhood, plan: PathPlan) -> PathPlan | None:
        """Some days in a row for some products: from all days of a few to a few days of all."""
        m, n, random = self._problem.model, self._problem.network, self._random
        shortest = np.clip(kind.size / len(n.unit_cost), min(3, n.days), n.days)
        days, length = np.arange(n.days), shortest * (n.days / shortest) ** random.random()
        apart = np.abs(days - random.uniform(-0.5, n.days - 0.5))
        apart = np.minimum(apart, n.days - apart) if n.repeat else apart
        rank = random.permutation(len(n.unit_cost))[:, None] + 0.5
        distance = np.maximum(2 * apart / length, rank * length / kind.size) + 1e-3 * apart
        if kind.is_guided:  # A set-up that is in doubt may also move to a day nearby.
            doubt = np.minimum(5 * np.abs(self._near.mean[m.set_up.places] - plan.set_up), 1)
            doubt = np.minimum(doubt @ (1 - 0.3 * np.abs(days[:, None] - days)).clip(0), 1)
            distance = (distance + 1) / (1 + self._parameters.guidance * doubt)
        free = distance <= np.quantile(distance, min(kind.size / distance.size, 1))
        # With few buyers, the other products may shift their batches to make room.
        rows = free.any(axis=1)[n.product] | (len(self.visits) <= 3)
        part = Restriction(plan, rows, plan.holding(m.set_up.places[~free], m.delivered.places))
        program = PathProgram(part, part.paths(self._near.price, 2), elastic=bool(plan.penalty))
        program.milp.set_options(**NO_SUB_MILPS)
        return self._solved(kind, program)

    def _from_pool(self, kind: _Neighbourhood, plan: PathPlan) -> PathPlan | None:
        """The pool stays while the set-ups do, or for two rounds if it has only some buyers."""
        pool, parameters, count = self._pool, self._parameters, len(self.visits)
        if not pool or (pool.settled.domain.setups.may != plan.set_up).any() or pool.is_spent:
            domain = plan.holding(self._problem.model.set_up.places)
            settled = self._near.moved_to(domain, as_leaf=True).ascend(self._deadline)
            share = parameters.block_sales / 2 / self._problem.demand.size
            buyers = self._random.permutation(count) < max(share * count, 1)
            pool = self._pool = PlanPool(settled, buyers, self._random)
        return pool.improved(plan, self._deadline)


class PlanPool:
    """Whole plans of single buyers, for one choice of set-ups, and a MILP that picks one for each.

    This is a restricted master heuristic. One buyer alone cannot move to a day whose dock is full,
    and a MILP over the cases of many is too hard. So each buyer is planned for many patterns of
    days, with the shared rules only priced, and the master finds the plans that fit together.
    """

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
            multipliers = settled.multipliers[: len(noise)] * noise
            price = settled.relaxation.projected(multipliers, settled.domain).price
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
        master.milp.set_options(**QUICKLY)
        master.make_whole(plan, np.arange(len(self._buyer)) >= len(self._buyer) - len(own))
        seconds = min(2 * problem.parameters.milp_seconds[1], deadline.remaining)
        if (values := master.solve(seconds, 2e-4 * self._buyers.mean()).values) is None:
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
