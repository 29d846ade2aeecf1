"""A staggered plan under any limits and extension, from plans that are not staggered."""

from collections.abc import Iterator
from typing import cast

import numpy as np

from perishlot.base.errors import NotApplicableError
from perishlot.formulations.batch_production import BatchProduction, Policy
from perishlot.formulations.batch_production.equations import Chain
from perishlot.formulations.batch_production.staggered.equations import StockCurve, cover
from perishlot.formulations.common.instance import Floats
from perishlot.formulations.cyclic.cycle import divisors
from perishlot.solvers.checking.assessment import assess
from perishlot.solvers.exact.batch_production.staggered.offsets import Lots
from perishlot.solvers.method import Outcome
from perishlot.solvers.problem import Problem
from perishlot.solvers.running import for_at_most
from perishlot.solvers.staggering.together import solve_together

_SHARE_OF_TIME = 0.6
_MOST_MOVES = 2_000
_CYCLE_STEPS = (0.05, 0.01, 2e-3, 4e-4, 1e-4)


def run(problem: Problem[BatchProduction]) -> Outcome:
    """Solve without staggering, then with a credit for what it saves, then move one at a time."""
    if not problem.instance.schedule.staggered:
        raise NotApplicableError("it is for schedule.staggered = true")
    plans = _Plans(problem)
    with for_at_most(problem, np.inf, _SHARE_OF_TIME):
        together = solve_together(problem)[0]
    if together:
        problem.offer(together)
        plans.offer(together)
        if (credit := plans.credit(together)) > 0 and not problem.deadline.passed:
            with for_at_most(problem, np.inf, _SHARE_OF_TIME / 2):
                credited = solve_together(problem, credit)[0]
            if credited:
                plans.offer(credited)
    plans.improve()
    return Outcome()


class _Plans:
    def __init__(self, problem: Problem[BatchProduction]) -> None:
        self._problem, self._instance = problem, problem.instance
        self._chain = Chain.of(problem.instance)

    def offer(self, policy: Policy) -> None:
        """With staggered offsets; if those break a limit, with some that are nearer to equal."""
        problem = self._problem
        equal = problem.formulation.accept(self._instance, policy).offsets
        if not (tight := self._staggered(policy)) or not equal:
            return
        for share in (1.0, 0.5, 0.25):
            offsets = share * np.array(tight.offsets) + (1 - share) * np.array(equal)
            if problem.offer(
                policy.model_copy(update={"offsets": tuple(offsets.tolist())})
            ).feasible:
                return

    def credit(self, policy: Policy) -> float:
        """What staggering saves for each unit of the lead, near this policy."""
        chain, lots, tight = self._chain, self._lots(policy), self._staggered(policy)
        k, demand, lead = chain.deterioration_rate, chain.total_demand, lots.work.sum()
        if not (tight and lead):
            return 0.0
        wait = cover(k, np.array(tight.offsets)) @ chain.demand / demand
        slope = StockCurve.at(k, demand, demand * self._pace(policy)[0], policy.cycle_time).slope
        return float(chain.vendor_stock_cost * slope * (1 - wait / lead))

    def improve(self) -> None:
        """Take each change of one count or of the cycle that pays, until none does."""
        problem, before, moves = self._problem, None, 0
        while problem.best is not before and problem.best is not None:
            before = problem.best
            for neighbour in self._neighbours():
                moves += 1
                if moves > _MOST_MOVES or problem.deadline.passed:
                    return
                if (plan := self._staggered(neighbour)) and self._may_pay(plan):
                    problem.offer(plan)

    def _may_pay(self, plan: Policy) -> bool:
        """Judging by the instance alone, which is much quicker than by its extension."""
        own = assess(self._instance, plan)
        cheaper = self._problem.objective_changed or own.objective < self._problem.ceiling
        return own.feasible and cheaper

    def _neighbours(self) -> Iterator[Policy]:
        """Each is of the best plan at the time."""
        instance, most = self._instance, self._instance.schedule.max_deliveries
        for buyer in range(len(instance.buyers)):
            for step in (-1, 1):
                counts, days = (
                    list(self._best.deliveries),
                    round(self._best.cycle_time / instance.day),
                )
                allowed = divisors(days, most) if instance.whole_days else range(1, most + 1)
                if 0 <= (place := allowed.index(counts[buyer]) + step) < len(allowed):
                    counts[buyer] = allowed[place]
                    yield self._best.model_copy(update={"deliveries": tuple(counts)})
        for change in () if instance.whole_days else _CYCLE_STEPS:
            for factor in (1 - change, 1 + change):
                yield self._best.model_copy(update={"cycle_time": self._best.cycle_time * factor})

    @property
    def _best(self) -> Policy:
        assert self._problem.best is not None
        return cast(Policy, self._problem.best.policy)

    def _pace(self, policy: Policy) -> Floats:
        return np.array([1 / (policy.production_rate or self._chain.production_rates[1])])

    def _lots(self, policy: Policy) -> Lots:
        counts, cycle = np.array([policy.deliveries], np.float64), np.array([policy.cycle_time])
        chain = self._chain
        return Lots.of(chain.deterioration_rate, chain.demand, counts, cycle, self._pace(policy))

    def _staggered(self, policy: Policy) -> Policy | None:
        with np.errstate(all="ignore"):
            lots = self._lots(policy)
            offsets = lots.tightened(lots.back_to_back(), rounds=60)[0]
        if not np.isfinite(offsets).all():
            return None
        return policy.model_copy(update={"offsets": tuple(offsets.tolist())})
