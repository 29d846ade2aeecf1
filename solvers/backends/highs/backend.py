"""HiGHS on a model with a repeating cycle: a proof for whole days, a scan for continuous time."""

import math
from typing import Any

import numpy as np

from perishlot.formulations.cycle import CyclicInstance, divisors
from perishlot.formulations.errors import NotApplicableError
from perishlot.formulations.instance import Floats
from perishlot.solvers.backends.cycles import cycle_range
from perishlot.solvers.backends.highs.search import search
from perishlot.solvers.method import Outcome
from perishlot.solvers.problem import Problem

# How far around the best cycle each scan reaches, and with how many points.
_SCANS = ((math.inf, 49), (1.35, 31))
_LAST_REACH, _LAST_POINTS = 1.08, 9
_FIRST_COUNTS, _MOST_COUNTS = 24, 2_000


def run(problem: Problem[Any]) -> Outcome:
    instance = problem.instance
    if not isinstance(instance, CyclicInstance):
        raise NotApplicableError(f"{instance.model} is not linear at a fixed cycle time; use scip")
    start = problem.formulation.start(instance)
    for key in dict(start).keys() - {"cycle_time", "deliveries"}:
        if problem.model.component(key).is_variable_type():
            raise NotApplicableError(f"{key} is a decision, and the model is not linear in it")
    problem.offer(start)
    shortest, longest = cycle_range(instance, problem.model)
    most = instance.schedule.max_deliveries
    if shortest > longest:
        return Outcome(infeasible=True, solver_status="infeasible")
    if instance.whole_days:
        days = range(round(shortest / instance.day), round(longest / instance.day) + 1)
        cycles = np.array(days, dtype=np.float64) * instance.day
        return search(problem, cycles, [divisors(each, most) for each in days])
    if shortest == longest:
        return search(problem, np.array([shortest]), [range(1, most + 1)])
    return _scan(problem, shortest, longest)


def _scan(problem: Problem[Any], shortest: float, longest: float) -> Outcome:
    def grid(reach: float, points: int) -> Floats:
        cycle = problem.best.policy["cycle_time"] if problem.best else None
        if cycle is None:
            return np.geomspace(shortest, longest, points)
        return np.geomspace(max(shortest, cycle / reach), min(longest, cycle * reach), points)

    allowed = min(problem.instance.schedule.max_deliveries, _MOST_COUNTS)
    most = min(_FIRST_COUNTS, allowed)
    for reach, points in _SCANS:
        while True:
            search(problem, grid(reach, points), [range(1, most + 1)] * points)
            roomy = problem.best and max(problem.best.policy["deliveries"]) < most
            if roomy or most == allowed or problem.deadline.passed:
                break
            most = min(4 * most, allowed)
    _polish(problem, shortest, longest)

    # Under a binding limit, the counts that do best on the grid may not be the best between.
    polished = set()
    for cycle in grid(_LAST_REACH, _LAST_POINTS) if problem.best and not problem.narrowing else ():
        point = problem.afresh()
        search(point, np.array([cycle]), [range(1, most + 1)])
        if point.best and point.best.policy["deliveries"] not in polished:
            polished.add(point.best.policy["deliveries"])
            _polish(point, shortest, longest)
            problem.offer(point.best.policy, point.best.variables)
    note = "HiGHS tried a grid of cycle times, which proves nothing about those between."
    return Outcome(solver_status="scanned", notes=[note])


def _polish(problem: Problem[Any], shortest: float, longest: float) -> None:
    """Move the best policy's cycle time by ever smaller steps, for as long as that pays."""
    step = 0.01
    while problem.best and step > 1e-8 and not problem.deadline.passed:
        before = problem.best
        for factor in (math.exp(step), math.exp(-step)):
            cycle = min(max(before.policy["cycle_time"] * factor, shortest), longest)
            problem.offer(before.policy.model_copy(update={"cycle_time": cycle}))
        if problem.best is before:
            step /= 3
