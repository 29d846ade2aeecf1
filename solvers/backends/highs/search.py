"""The best policy among some cycle times: an LP for each that may matter, then MILPs."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from perishlot.formulations.instance import Floats, Integers
from perishlot.solvers.backends.frontier import Frontier
from perishlot.solvers.backends.highs.linear import LinearModel
from perishlot.solvers.backends.highs.milp import Milp, Part, Solution
from perishlot.solvers.method import Outcome
from perishlot.solvers.problem import Problem

# The first tables hold about this many numbers, where an exact search has ranked the cycle times.
_FIRST_CELLS = 1_500_000

Task = Integers | tuple[LinearModel, Part]
"""The places of some cycle times that are yet to be tabulated, or one that has been."""


def search(problem: Problem[Any], cycles: Floats, counts: Sequence[Sequence[int]]) -> Outcome:
    """The outcome's bound holds for these cycle times and counts only."""
    frontier: Frontier[Task] = Frontier(problem, "highs")
    floors, waves = np.full(len(cycles), -np.inf), [np.arange(len(cycles))]
    if problem.narrowing:
        floors = problem.narrowing.floors(cycles, cycles)
        waves = _waves(floors, counts, len(problem.model.deliveries))
    for wave in waves:
        frontier.add(floors[wave].min(), wave)
    with np.errstate(all="ignore"):
        for floor, task in frontier:
            if isinstance(task, tuple):
                _work_on(problem, frontier, floor, *task)
                continue
            try:
                listed = [counts[place] for place in task]
                linear = LinearModel(problem.model, cycles[task], listed, problem.deadline)
            except TimeoutError:
                frontier.settle(floor)
                continue
            bounds = np.fmax(floors[task], linear.extent(linear.objective)[0])
            for cycle in np.flatnonzero(linear.possible()).tolist():
                frontier.add(bounds[cycle], (linear, Part(cycle)))
    return frontier.outcome()


def _waves(floors: Floats, counts: Sequence[Sequence[int]], rows: int) -> list[Integers]:
    """The cycle times from the lowest floor up, in groups that double. Most are never needed."""
    order = np.argsort(floors, kind="stable")
    cells = rows * np.cumsum([len(counts[place]) for place in order])
    groups = np.log2(1 + cells / _FIRST_CELLS).astype(int)
    return [order[groups == group] for group in np.unique(groups)]


def _work_on(
    problem: Problem[Any], frontier: Frontier[Task], floor: float, linear: LinearModel, part: Part
) -> None:
    cycle_time, rows = float(linear.table.cycles[part.cycle]), len(linear.allowed)
    count_range = np.ones(rows), np.full(rows, np.inf)
    if problem.narrowing and part.integer:
        count_range = problem.narrowing.counts(cycle_time, cycle_time)
    milp = Milp(linear, part, count_range)
    solution = milp.solve(problem.deadline.remaining, problem.gap / 4)
    bound = max(floor, solution.bound)
    if not part.integer:
        frontier.add(bound, (linear, replace(part, integer=True)))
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
        frontier.add(bound, (linear, child))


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
