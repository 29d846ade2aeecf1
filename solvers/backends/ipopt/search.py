"""The local search that runs in the child process."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from perishlot.formulations.instance import Floats
from perishlot.solvers.backends.ipopt.program import Point, Program
from perishlot.solvers.backends.ipopt.whole_days import DayCycle, scan_days
from perishlot.solvers.deadline import Deadline


class Task(NamedTuple):
    program: Program
    start: Floats
    cycle: DayCycle | None
    seed: int


def search(task: Task, deadline: Deadline) -> Iterator[Point]:
    """Points whose integers are whole, as they are found; or a failure, with an infinite cost."""
    program = task.program
    relaxed = program.descend(task.start)
    best = np.inf
    if task.cycle and relaxed.cost < np.inf:
        for point in scan_days(program, task.cycle, relaxed, deadline):
            best = point.cost
            yield point
            yield program.polish(point.values)
        if best < np.inf:
            return
    for shift in (0.0, 0.5, -0.5):
        point = program.polish(relaxed.values + shift * program.integer)
        best = min(best, point.cost)
        yield point
    if np.any(program.integer & (program.low < program.high)):
        point = program.branch(relaxed.values, best, deadline)
        if point.cost < best:
            yield point
            yield program.polish(point.values)
