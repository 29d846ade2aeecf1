"""The local search that runs in the child process."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from perishlot.solvers.backends.ipopt.program import Floats, Point, Program
from perishlot.solvers.backends.ipopt.whole_days import DayCycle, scan_days
from perishlot.solvers.deadline import Deadline

_SAME_COST = 1e-4


class Task(NamedTuple):
    program: Program
    starts: Floats
    """One in each row."""
    cycle: DayCycle | None


def search(task: Task, deadline: Deadline) -> Iterator[Point]:
    """Points whose integers are whole, as they are found; and failures, with an infinite cost."""
    best = np.inf
    valleys: list[float] = []
    for start in task.starts:
        relaxed = task.program.descend(start)
        # A start is worth branching from if it leads somewhere new, and lower than the best so far.
        is_new = not np.isclose(relaxed.cost, valleys, rtol=_SAME_COST, atol=0).any()
        if is_new and (relaxed.cost < best or not valleys):
            valleys.append(relaxed.cost)
            for point in _make_whole(task, relaxed, best, deadline):
                best = min(best, point.cost)
                yield point


def _make_whole(task: Task, relaxed: Point, best: float, deadline: Deadline) -> Iterator[Point]:
    program, scanned = task.program, False
    if task.cycle and relaxed.cost < np.inf:
        for point in scan_days(program, task.cycle, relaxed, deadline):
            scanned = True
            yield point
            yield program.polish(point.values)
    if scanned:
        return
    choices = program.integer & (program.low < program.high)
    if not choices.any():
        yield relaxed
        return
    # Rounding gives Bonmin a cutoff, and Ctrl-C an answer.
    for shift in (0.0, 0.5, -0.5):
        point = program.polish(relaxed.values + shift * choices)
        best = min(best, point.cost)
        yield point
    point = program.branch(relaxed.values, best, deadline)
    if point.cost < best:
        yield point
        yield program.polish(point.values)
