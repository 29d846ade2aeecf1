"""The best policy among some cycle times: an LP for each that may matter, then MILPs."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from perishlot.formulations.common.instance import Floats, Integers
from perishlot.solvers.backends.highs.linear import LinearModel
from perishlot.solvers.backends.highs.milp import Part
from perishlot.solvers.backends.highs.parts import refined, solve_part
from perishlot.solvers.method import Outcome
from perishlot.solvers.problem import Problem
from perishlot.solvers.search.node_queue import NodeQueue

# The first tables hold about this many numbers, where an exact search has ranked the cycle times.
_FIRST_CELLS = 1_500_000

Task = Integers | tuple[LinearModel, Part]
"""The places of some cycle times that are yet to be tabulated, or one that has been."""


def search_points(
    problem: Problem[Any], cycles: Floats, counts: Sequence[Sequence[int]]
) -> Outcome:
    """The outcome's bound holds for these cycle times and counts only."""
    queue: NodeQueue[Task] = NodeQueue(problem, "highs")
    floors, waves = np.full(len(cycles), -np.inf), [np.arange(len(cycles))]
    if problem.tightening:
        floors = problem.tightening.floors(cycles, cycles)
        waves = _waves(floors, counts, len(problem.model.deliveries))
    for wave in waves:
        queue.add(floors[wave].min(), wave)
    with np.errstate(all="ignore"):
        for floor, task in queue:
            if isinstance(task, tuple):
                _work_on(problem, queue, floor, *task)
                continue
            try:
                listed = [counts[place] for place in task]
                linear = LinearModel(problem.model, cycles[task], listed, problem.deadline)
            except TimeoutError:
                queue.settle(floor)
                continue
            bounds = np.fmax(floors[task], linear.extent(linear.objective)[0])
            for cycle in np.flatnonzero(linear.possible()).tolist():
                queue.add(bounds[cycle], (linear, Part(cycle)))
    return queue.outcome()


def _waves(floors: Floats, counts: Sequence[Sequence[int]], rows: int) -> list[Integers]:
    """The cycle times from the lowest floor up, in groups that double. Most are never needed."""
    order = np.argsort(floors, kind="stable")
    cells = rows * np.cumsum([len(counts[place]) for place in order])
    groups = np.log2(1 + cells / _FIRST_CELLS).astype(int)
    return [order[groups == group] for group in np.unique(groups)]


def _work_on(
    problem: Problem[Any], queue: NodeQueue[Task], floor: float, linear: LinearModel, part: Part
) -> None:
    milp, solution = solve_part(problem, linear, part, problem.gap / 4)
    bound = max(floor, solution.bound)
    if queue.closes(bound) or (part.integer and solution.deliveries is None):
        queue.settle(bound)
    elif solution.deliveries is None:
        queue.add(bound, (linear, replace(part, integer=True, floors=solution.floors)))
    else:
        tried = replace(part, excluded=(*part.excluded, solution.deliveries))
        for child in refined(linear, milp, tried, solution):
            queue.add(bound, (linear, child))
