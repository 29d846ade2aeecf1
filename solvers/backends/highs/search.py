"""The best policy among some cycle times: an LP for each that may matter, then MILPs."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from perishlot.formulations.instance import Floats
from perishlot.solvers.backends.frontier import Frontier
from perishlot.solvers.backends.highs.linear import LinearModel
from perishlot.solvers.backends.highs.milp import Milp, Part, Solution
from perishlot.solvers.method import Outcome
from perishlot.solvers.problem import Problem


def search(problem: Problem[Any], cycles: Floats, counts: Sequence[Sequence[int]]) -> Outcome:
    """The outcome's bound holds for these cycle times and counts only."""
    with np.errstate(all="ignore"):
        linear = LinearModel(problem.model, cycles, counts, problem.deadline)
        floors = np.nan_to_num(
            linear.extent(linear.objective)[0], nan=-np.inf, posinf=np.inf, neginf=-np.inf
        )
        if problem.narrowing:
            floors = np.maximum(floors, problem.narrowing.floors(cycles, cycles))
        frontier: Frontier[Part] = Frontier(problem, "highs")
        for cycle in np.flatnonzero(linear.possible()).tolist():
            frontier.add(floors[cycle], Part(cycle))
        for floor, part in frontier:
            _work_on(problem, linear, frontier, floor, part)
    return frontier.outcome()


def _work_on(
    problem: Problem[Any], linear: LinearModel, frontier: Frontier[Part], floor: float, part: Part
) -> None:
    cycle_time, rows = float(linear.table.cycles[part.cycle]), len(linear.allowed)
    count_range = np.ones(rows), np.full(rows, np.inf)
    if problem.narrowing and part.integer:
        count_range = problem.narrowing.counts(cycle_time, cycle_time)
    milp = Milp(linear, part, count_range)
    solution = milp.solve(problem.deadline.remaining, problem.gap / 4)
    bound = max(floor, solution.bound)
    if not part.integer:
        frontier.add(bound, replace(part, integer=True))
        return
    if solution.deliveries is None:
        frontier.settle(bound)
        return

    policy = {"cycle_time": cycle_time, "deliveries": solution.deliveries}
    added = problem.extension.variable_names if problem.extension else []
    problem.offer(policy, {name: solution.columns[name] for name in added})
    if added and not frontier.closes(bound):
        problem.offer(policy)  # Before it is excluded, a policy gets its best completion.
    for child in [part] if frontier.closes(bound) else _refine(linear, milp, part, solution):
        frontier.add(bound, child)


def _refine(linear: LinearModel, milp: Milp, part: Part, solution: Solution) -> list[Part]:
    """Parts that leave out a solution whose policy did not live up to its bound."""
    assert solution.deliveries is not None
    part = replace(part, excluded=(*part.excluded, solution.deliveries))
    cycle_time = linear.table.cycles[part.cycle : part.cycle + 1]
    for curve in linear.curves:
        source, (low, high) = solution.columns[curve.source], milp.ranges[curve.source]
        exact = float(curve.at(cycle_time, np.array([source]))[0])
        if math.isclose(solution.columns[curve.target], exact, rel_tol=1e-9):
            continue
        if (solution.columns[curve.target] < exact) == curve.convex:
            touches = (*part.touches.get(curve.source, ()), source)
            return [replace(part, touches={**part.touches, curve.source: touches})]
        if low < source < high:
            return [
                replace(part, ranges={**part.ranges, curve.source: ends})
                for ends in ((low, source), (source, high))
            ]
    return [part]
