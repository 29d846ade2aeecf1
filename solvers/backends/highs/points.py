"""The best policy among some cycle times: an LP for each that may matter, then MILPs."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from perishlot.formulations.instance import Floats, Integers
from perishlot.solvers.backends.frontier import Frontier
from perishlot.solvers.backends.highs.linear import LinearModel
from perishlot.solvers.backends.highs.milp import Part
from perishlot.solvers.backends.highs.parts import refined, solve_part
from perishlot.solvers.method import Outcome
from perishlot.solvers.problem import Problem

# The first tables hold about this many numbers, where an exact search has ranked the cycle times.
_FIRST_CELLS = 1_500_000

Task = Integers | tuple[LinearModel, Part]
"""The places of some cycle times that are yet to be tabulated, or one that has been."""


def search_points(
    problem: Problem[Any], cycles: Floats, counts: Sequence[Sequence[int]]
) -> Outcome:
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
    milp, solution = solve_part(problem, linear, part, problem.gap / 4)
    bound = max(floor, solution.bound)
    if frontier.closes(bound) or (part.integer and solution.deliveries is None):
        frontier.settle(bound)
    elif solution.deliveries is None:
        frontier.add(bound, (linear, replace(part, integer=True, floors=solution.floors)))
    else:
        tried = replace(part, excluded=(*part.excluded, solution.deliveries))
        for child in refined(linear, milp, tried, solution):
            frontier.add(bound, (linear, child))
