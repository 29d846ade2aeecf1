"""From settled set-ups to a plan: round an elastic LP, and solve it again after each step."""

import math

import numpy as np

from perishlot.formulations.common.instance import Flags, Floats, Integers
from perishlot.formulations.daily_production.network import sum_by
from perishlot.solvers.daily.paths import LOST, UNSOLD, PathPlan
from perishlot.solvers.daily.problem import ExplicitDomain
from perishlot.solvers.daily.program import PathProgram, Restriction
from perishlot.solvers.daily.volume import Volume
from perishlot.solvers.deadline import Deadline

_WHOLE = 1e-9


def completed(settled: Volume, deadline: Deadline) -> PathPlan | None:
    """A plan with some of the deliveries that the buyers have lately chosen."""
    plan, z = settled.relaxed_plan(), settled.problem.model.delivered.places
    if settled.problem.is_plain:
        return plan.trimmed()
    return in_blocks(plan, settled.agreeing(z, settled.best[z] > 0), settled.price, deadline)


def in_blocks(
    plan: PathPlan, domain: ExplicitDomain, price: Floats, due: Deadline, lots: Floats | None = None
) -> PathPlan | None:
    """Plan one block of buyers after another, so that the time grows only with their number.

    The domain has the set-ups settled. The cases of any `lots` stay too.
    """
    problem, days, buyers = plan.problem, domain.deliveries, len(domain.deliveries.may)
    sales, most = problem.demand.size, problem.parameters.block_sales
    # A delivery that is in doubt brings many paths.
    count = math.ceil(sales * (1 + 12 * days.undecided.mean() * (sales > most / 2)) / most)
    block_of = np.arange(buyers) % count
    # With no cases or lots to share out, the relaxed plan is real, and a few blocks can mend it.
    is_real = lots is None and not problem.rewards_surplus
    is_real &= not (problem.case_size.any() or len(problem.drawn))
    enough = min(count, problem.parameters.mending_blocks) if is_real else count
    for block in range(min(count, buyers)):
        if block >= enough and not plan.penalty:
            break
        # A block need only mend its share of what the blocks from here on pass a rule by.
        is_own, is_left = block_of == block, block_of >= block
        is_left &= (block_of < enough) | (block >= enough)
        weights = (np.r_[each, each.mean()][problem.buyer_of] for each in (is_own, is_left))
        own, rest = (problem.magnitudes @ each for each in weights)
        sides = problem.sides + plan.excess * (1 - own / np.maximum(rest, 1e-300))
        part = Restriction(plan, is_own[problem.network.buyer], domain)
        program = PathProgram(part, part.paths(price if lots is None else None), sides=sides)
        if (found := dived(program, due, lots)) is None:
            return None
        plan = found
    return plan.trimmed()


def dived(program: PathProgram, deadline: Deadline, lots: Floats | None = None) -> PathPlan | None:
    """Round the explicit integers, and then the cases by day. None if the time runs out."""
    if lots is not None:
        program.hold_cases(lots)
    try:
        dive = _Dive(program, deadline)
        dive.round_integers()
        for day in np.unique(program.case_day) if lots is None else ():
            dive.round_cases(program.case_day == day)
    except _DeadEnd:
        return None
    return program.plan(dive.values)


class _DeadEnd(Exception):
    """The LP has no solution, or no time to find it."""


class _Dive:
    values: Floats

    def __init__(self, program: PathProgram, deadline: Deadline) -> None:
        self._program, self._deadline = program, deadline
        self._ranges = np.array([program.part.lower, program.part.upper])[:, program.free]
        self._rounded, self._tolerance = np.zeros(len(program.cases), dtype=bool), 1.0
        program.milp.set_options(presolve="off")
        self._settle(program.explicit, *self._ranges)

    def _cost_within(self, columns: Integers, low: Floats, high: Floats) -> float:
        """It is infinite if a lot is more than the vendor could have."""
        self._program.milp.set_bounds(columns, low, high)
        found = self._program.solve(self._deadline.remaining)
        if self._deadline.passed or found.bound == -np.inf:
            raise _DeadEnd
        if found.values is not None:
            self._found, self.values = found, found.values
        return found.objective

    def _settle(self, columns: Integers, low: Floats, high: Floats) -> None:
        if self._cost_within(columns, low, high) == np.inf:
            raise _DeadEnd

    def round_integers(self) -> None:
        """Round up what is nearest to that, one for each buyer. If nothing is near, round down."""
        program = self._program
        own = np.flatnonzero(program.problem.model.integer[program.free])
        buyer = program.problem.buyer_of[program.free]
        group = np.where(buyer < 0, -1 - program.free, buyer)
        while True:
            values = self.values[program.explicit[own]]
            if (part := values - np.floor(values + _WHOLE)).max(initial=0) <= _WHOLE:
                break
            up = bool(part.max() >= 0.5 or (buyer[own[part > _WHOLE]] >= 0).all())
            split = np.flatnonzero(part >= 0.5 if part.max() >= 0.5 else part > _WHOLE)
            split = own[split[np.argsort(-part[split] if up else part[split], kind="stable")]]
            firsts = split[np.sort(np.unique(group[split], return_index=True)[1])]
            self._branch(firsts[: (len(firsts) + 1) // 2], up)
        if len(own) and len(program.cases):
            self._settle(program.explicit[own], values.round(), values.round())

    def _branch(self, own: Integers, up: bool) -> None:
        """Round as many as cost under half their own price. The last may go the other way."""
        program, before, columns = self._program, self._found.objective, self._program.explicit[own]
        below, (low, high) = np.floor(self.values[columns]), self._ranges[:, own]
        sides, count = np.array([[low, below], [below + 1, high]]), len(own)
        problem, places = program.problem, program.free[own]
        prices = (np.abs(problem.cost[places]) / 2 + program.money).cumsum()
        has_own_added = (problem.is_added[places] & (problem.buyer_of[places] >= 0)).any()
        while True:
            cost = self._cost_within(columns[:count], *sides[int(up), :, :count])
            if cost <= before + self._tolerance * prices[count - 1]:
                break
            self._tolerance *= problem.parameters.tolerance_growth**has_own_added
            if count == 1:
                up ^= self._cost_within(columns[:1], *sides[int(not up), :, :1]) < cost
                self._settle(columns[:1], *sides[int(up), :, :1])
                break
            program.milp.set_bounds(columns, low, high)
            count //= 2
        self._ranges[:, own[:count]] = sides[int(up), :, :count]

    def round_cases(self, lots: Flags) -> None:
        """Round each lot the cheaper way, and the other way where a rule has no room for that."""
        program, columns = self._program, self._program.cases[lots]
        most = 1e-3 * program.problem.penalty
        allowed = program.penalty(self.values) * (1 + 1e-6) + 1e-6 * most
        low = np.floor(self.values[columns] + _WHOLE)
        part = (self.values[columns] - low).clip(0)
        more, less = np.minimum(self._marginal_costs() * program.case_size, most)[:, lots]
        regret = (1 - part) * more - part * less
        up = (part > _WHOLE) & (regret <= 0)
        self._rounded |= lots

        def holds(cases: Floats) -> bool:
            is_possible = self._cost_within(columns, cases, cases) < np.inf
            return is_possible and program.penalty(self.values) <= allowed

        if holds(low + up):
            return
        # The LP then sorts out a knapsack, in which a lot weighs as much as its rounding matters.
        program.milp.set_costs(columns, 30 * regret.clip(-most, most) / program.money)
        self._settle(columns, low, low + (part > _WHOLE))
        program.milp.set_costs(columns, 0 * part)
        ends = np.floor(self.values[columns] + _WHOLE), np.ceil(self.values[columns] - _WHOLE)
        if not holds(mixed := np.where(up, *ends)):
            best = min((mixed, *ends), key=lambda cases: self._cost_within(columns, cases, cases))
            self._settle(columns, best, best)

    def _marginal_costs(self) -> Floats:
        """What a unit more, and a unit less, in each lot would cost, by the LP's reduced costs."""
        program, paths, ended = self._program, self._program.paths, self._program.ended
        assert self._found.reduced_costs is not None
        reduced = self._found.reduced_costs[: len(ended)].clip(0) / program.size * program.money
        (path, lot), count, serves = program.case_paths, len(program.cases), paths.fate != UNSOLD
        sale = np.unique(np.where(serves, paths.sale(program.problem), -1), return_inverse=True)[1]
        # Stock that is already settled could serve a sale only by failing another.
        free = program.is_open(self.values) & serves & (ended > 0)
        free &= (paths.leaves >= 0) | (paths.fate == LOST)
        free[path[self._rounded[lot]]] = False
        sold = self.values[: len(sale)] * ended * free
        pair = np.unique(sale[path] * count + lot, return_inverse=True)[1]
        share = sum_by(pair, sold[path], len(pair))[pair]
        elsewhere = sum_by(sale, sold, len(sale))[sale[path]] - share > _WHOLE

        more, less, shipped = np.full(count, np.inf), np.full(count, np.inf), program.shipped[path]
        grows = (elsewhere | ~serves[path]) & (shipped > 0)
        np.minimum.at(more, lot[grows], reduced[path[grows]] / shipped[grows])
        # A lot shrinks where a sale that it serves takes a path outside the lots that serve it.
        free[path[share > _WHOLE]], other_way = False, np.full(len(sale), np.inf)
        np.minimum.at(other_way, sale[free], reduced[free] / ended[free])
        np.minimum.at(less, lot[share > _WHOLE], other_way[sale[path[share > _WHOLE]]])
        return np.array([more, less])
