"""A cycle of whole days that each delivery count divides.

Branching on the quotients themselves hardly ever meets a whole-day policy. So each cycle length is
taken in turn, and each count chooses between the two divisors around its relaxed value.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import casadi
import numpy as np

from perishlot.formulations.cyclic.cycle import divisors
from perishlot.solvers.backends.ipopt.program import Floats, Point, Program, function_of
from perishlot.solvers.deadline import Deadline


@dataclass(frozen=True)
class DayCycle:
    """Where the parts of the cycle stand among a program's columns and rows."""

    days: int
    deliveries: list[int]
    interval_days: list[int]
    intervals: list[int]
    day_in_intervals: Floats
    """The length of a day in the unit of each interval's column."""
    quotient_rows: list[int]


def scan_days(
    program: Program, cycle: DayCycle, relaxed: Point, deadline: Deadline
) -> Iterator[Point]:
    """Ever better points, from cycle lengths outwards of the relaxed one while they promise any."""
    choice = _choice_program(program, cycle)
    best, centre = np.inf, int(relaxed.values[cycle.days])
    queue = [(centre, -1, relaxed), (centre + 1, 1, relaxed)]
    while queue and not deadline.passed:
        days, step, nearby = queue.pop(0)
        if not program.low[cycle.days] <= days <= program.high[cycle.days]:
            continue
        here = program.descend(nearby.values, {cycle.days: days})
        if here.cost < best or (here.cost == np.inf and abs(days - centre) <= 1):
            queue.append((days + step, step, here if here.cost < np.inf else nearby))
        if here.cost >= best:
            continue
        parameters = _divisors_around(days, here.values[cycle.deliveries])
        start = np.concatenate([here.values, np.full(len(cycle.deliveries), 0.5)])
        root = choice.descend(start, parameters=parameters)
        if root.cost < best:
            found = choice.branch(root.values, best, deadline, parameters)
            if found.cost < best:
                best = found.cost
                yield found._replace(values=found.values[: len(program.low)])


def _divisors_around(days: int, counts: Floats) -> Floats:
    """The days, the divisor at or below each count, and the next one up."""
    allowed = np.array(divisors(days, days))
    below = np.maximum(np.searchsorted(allowed, counts + 1e-4, side="right") - 1, 0)
    above = np.minimum(below + 1, len(allowed) - 1)
    return np.concatenate([[days], allowed[below], allowed[above]]).astype(np.float64)


def _choice_program(program: Program, cycle: DayCycle) -> Program:
    """The program with a binary for each count, in which count and interval are both linear."""
    size = len(cycle.deliveries)
    x, days = casadi.SX.sym("x", len(program.low)), casadi.SX.sym("days")
    up, below, above = (casadi.SX.sym(name, size) for name in ("up", "below", "above"))

    def between(low: Any, high: Any) -> Any:
        return low + up * (high - low)

    cost, rows = program.function(x, [])
    kept = np.setdiff1d(np.arange(len(program.row_low)), cycle.quotient_rows).tolist()
    ties = casadi.vertcat(
        x[cycle.days] - days,
        x[cycle.deliveries] - between(below, above),
        x[cycle.interval_days] - between(days / below, days / above),
        x[cycle.intervals] - x[cycle.interval_days] * cycle.day_in_intervals,
    )
    integer, zeros = program.integer.copy(), np.zeros(ties.numel())
    integer[[cycle.days, *cycle.deliveries, *cycle.interval_days]] = False
    return replace(
        program,
        function=function_of(
            casadi.vertcat(x, up),
            casadi.vertcat(days, below, above),
            cost,
            casadi.vertcat(rows[kept], ties),
        ),
        low=np.concatenate([program.low, np.zeros(size)]),
        high=np.concatenate([program.high, np.ones(size)]),
        integer=np.concatenate([integer, np.full(size, True)]),
        row_low=np.concatenate([program.row_low[kept], zeros]),
        row_high=np.concatenate([program.row_high[kept], zeros]),
    )
