"""HiGHS on a model with a repeating cycle, which is linear once the cycle time is fixed."""

import math
from typing import Any

import numpy as np

from perishlot.base.errors import NotApplicableError
from perishlot.formulations.cyclic.cycle import CyclicInstance, divisors
from perishlot.solvers.backends.highs import whole_model
from perishlot.solvers.backends.highs.points import search_points
from perishlot.solvers.backends.highs.scan import scan
from perishlot.solvers.backends.highs.slices import search_slices
from perishlot.solvers.method import Outcome
from perishlot.solvers.problem import Problem
from perishlot.solvers.search.bands import NoBandError
from perishlot.solvers.search.cycles import cycle_range


def run(problem: Problem[Any]) -> Outcome:
    instance = problem.instance
    if not isinstance(instance, CyclicInstance):
        return whole_model.run(problem)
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
        return search_points(problem, cycles, [divisors(each, most) for each in days])
    if shortest == longest:
        return search_points(problem, np.array([shortest]), [range(1, most + 1)])
    scan(problem, shortest, longest)
    try:
        outcome = search_slices(problem, shortest, longest)
    except NoBandError as lack:
        note = f"HiGHS tried only a grid of cycle times, as {lack}."
        outcome = Outcome(solver_status="scanned", notes=[note])
    _polish(problem, shortest, longest)
    return outcome


def _polish(problem: Problem[Any], shortest: float, longest: float) -> None:
    """Move the best policy's cycle time by ever smaller steps, for as long as that pays."""
    step = 1e-3
    while problem.best and step > 1e-8 and not problem.deadline.passed:
        before = problem.best
        for factor in (math.exp(step), math.exp(-step)):
            cycle = min(max(before.policy["cycle_time"] * factor, shortest), longest)
            moved = problem.afresh().offer(before.policy.model_copy(update={"cycle_time": cycle}))
            # A gain from creeping into a limit's tolerance is no gain.
            within = all(check.slack >= 0 for check in moved.checks)
            if within and problem.sign * moved.objective < problem.ceiling:
                problem.best = moved
        step *= 1 / 3 if problem.best is before else 1.5
