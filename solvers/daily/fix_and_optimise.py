"""Improve a plan by solving again for some of its rows of demand, with the others held.

This is fix-and-optimise (Helber and Sahling, 2010), with neighbourhoods whose size and turn adapt
to what they gain. While a plan breaks a rule the rules are elastic, so it is also repaired.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from perishlot.formulations.common.instance import Floats
from perishlot.solvers.daily.paths import PathPlan, Paths
from perishlot.solvers.daily.plan_pool import PlanPool
from perishlot.solvers.daily.problem import DailyProblem
from perishlot.solvers.daily.program import PathProgram, Restriction
from perishlot.solvers.daily.volume import Volume
from perishlot.solvers.deadline import Deadline
from perishlot.solvers.search.milp import NO_SUB_MILPS, QUICKLY
from perishlot.solvers.search.roulette import Roulette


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
        few = 1 if self._has_cases else 6 * problem.deliveries.may.size / own_integers
        setups = problem.network.days * (1 if buyers > 3 else 3)
        self._kinds = [
            _Neighbourhood(self._from_pool, self._has_cases and has_choice),
            _Neighbourhood(self._for_buyers, has_choice or not frees_setups, few),
            _Neighbourhood(self._for_setups, frees_setups and problem.suits_milp, setups, True),
            _Neighbourhood(self._for_setups, frees_setups, setups),
        ]
        self._roulette = Roulette(len(self._kinds), deadline)
        self._seconds = self._parameters.neighbourhood_seconds
        self.visits = self._random.random(buyers) + (not self._kinds[1].applies)
        """By buyer: below 1 until its part of a plan has been solved again."""
        self._pool: PlanPool | None = None

    def improved(self, plan: PathPlan, near: Volume) -> PathPlan:
        """The plan after one MILP. `near` has multipliers that suit it."""
        self._near, parameters, applies = near, self._parameters, [x.applies for x in self._kinds]
        applies[0] &= not plan.penalty  # A repair goes straight to the buyers in trouble.
        with self._roulette.turn(applies) as turn:
            kind = self._kinds[turn.move]
            found = kind.search(kind, plan)
            better = found.trimmed() if found and found.trimmed().beats(plan) else plan
            turn.gain = np.clip(plan.merit - better.merit, 0, 0.01 * abs(plan.cost))
        # With cases, the gain comes from single buyers, and the time grows steeply with more.
        longer = min(self._seconds * parameters.neighbourhood_growth, parameters.longest_seconds)
        is_stuck = better is plan and not self._has_cases
        self._seconds = longer if is_stuck else parameters.neighbourhood_seconds
        return better

    def _solved(self, kind: _Neighbourhood, part: Restriction, paths: Paths) -> PathPlan | None:
        """The neighbourhood grows if this is quick, and otherwise shrinks."""
        plan, due = part.plan, Deadline(self._seconds / (5 if self._has_cases else 1))
        program = PathProgram(part, paths, elastic=bool(plan.penalty))
        program.make_whole(plan)
        gap = (1e-4 if self._has_cases else 1e-5) * len(part.rows) / len(self._problem.demand)
        gap /= 1 + plan.penalty / (abs(plan.cost) + 1e-9)
        seconds = min(1.5 * self._seconds, self._deadline.remaining)
        options = QUICKLY | (NO_SUB_MILPS if kind.search == self._for_setups else {})
        values = program.solve(seconds, gap, **options).values
        kind.size = np.clip(kind.size * (0.8 if due.passed else 1.15), 0.6, 1e4)
        return None if values is None else program.plan(values)

    def _for_buyers(self, kind: _Neighbourhood, plan: PathPlan) -> PathPlan | None:
        """The buyer that is due, or one in trouble, and others that share its added variables."""
        problem, m, count = self._problem, self._problem.magnitudes, len(self.visits)

        def by_buyer(values: Floats) -> Floats:
            sums = np.bincount(problem.buyer_of + 1, values, count + 1)[1:]
            return np.asarray(sums / (sums.max() or 1))

        broken = m.T @ (plan.excess * problem.excess_penalty / m.sum(axis=1))
        urgency = 3 * by_buyer(broken + problem.shortage_penalty * plan.v) - self.visits
        urgency += (self.visits < 1) * by_buyer(problem.is_loss * problem.cost * plan.v)
        first = int(urgency.argmax())
        its_rules = m @ (problem.buyer_of == first) * (problem.owner == first)
        own = problem.is_added & (m.T @ its_rules > 0)
        is_tied = by_buyer(m.T @ (m @ own * (problem.owner >= 0))) > 0
        urgency += self._random.random(count) + 9 * is_tied * (self._random.random() < 0.8)
        urgency[first] = np.inf
        buyers = np.argsort(-urgency).argsort() < max(round(kind.size), 1)
        self.visits += buyers * (1 + self._random.random(count))
        domain = plan.holding(problem.model.set_up.places)
        part = Restriction(plan, buyers[problem.network.buyer], domain, exact=self._has_cases)
        return self._solved(kind, part, part.paths(None if self._has_cases else self._near.price))

    def _for_setups(self, kind: _Neighbourhood, plan: PathPlan) -> PathPlan | None:
        """Some days in a row for some products: from all days of a few to a few days of all."""
        problem, n, random = self._problem, self._problem.network, self._random
        shortest = np.clip(kind.size / len(n.unit_cost), min(3, n.days), n.days)
        length = shortest * (n.days / shortest) ** random.random()
        apart = np.abs(np.arange(n.days) - random.uniform(-0.5, n.days - 0.5))
        apart = np.minimum(apart, n.days - apart) if n.repeat else apart
        rank = random.permutation(len(n.unit_cost))[:, None] + 0.5
        distance = np.maximum(2 * apart / length, rank * length / kind.size) + 1e-3 * apart
        if kind.is_guided:  # A set-up that is in doubt may also move to a day nearby.
            differs = np.abs(self._near.mean[problem.model.set_up.places] - plan.set_up)
            nearby = (1 - 0.3 * np.abs(np.arange(n.days)[:, None] - np.arange(n.days))).clip(0)
            doubt = np.minimum(np.minimum(5 * differs, 1) @ nearby, 1)
            distance = (distance + 1) / (1 + self._parameters.guidance * doubt)
        free = distance <= np.quantile(distance, min(kind.size / distance.size, 1))
        domain = plan.holding(problem.model.set_up.places[~free], problem.model.delivered.places)
        # With few buyers, the other products may shift their batches to make room.
        rows = free.any(axis=1)[n.product] | (len(self.visits) <= 3)
        part = Restriction(plan, rows, domain)
        return self._solved(kind, part, part.paths(self._near.price, batches=2))

    def _from_pool(self, kind: _Neighbourhood, plan: PathPlan) -> PathPlan | None:
        """The pool stays while the set-ups do, or for two rounds if it has only some buyers."""
        pool, parameters, count = self._pool, self._parameters, len(self.visits)
        if not pool or (pool.settled.domain.setups.may != plan.set_up).any() or pool.is_spent:
            settled = self._near.settled(plan.holding(self._problem.model.set_up.places))
            settled.converge(parameters.leaf, self._deadline)
            share = parameters.block_sales / 2 / self._problem.demand.size
            buyers = self._random.permutation(count) < max(share * count, 1)
            pool = self._pool = PlanPool(settled, buyers, self._random)
        return pool.improved(plan, self._deadline)
