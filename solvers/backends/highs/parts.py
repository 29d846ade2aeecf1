"""The work on one cycle time or slice: its LP or MILP, and what to add when that falls short."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from perishlot.formulations.common.instance import Flags
from perishlot.solvers.backends.highs.linear import LinearModel, within
from perishlot.solvers.backends.highs.milp import Milp, Part, Solution
from perishlot.solvers.checking.repair import offer_neighbours
from perishlot.solvers.problem import Problem
from perishlot.solvers.search.bands import as_band


def ends_of(linear: LinearModel, part: Part) -> tuple[float, float]:
    cycle = as_band(linear.cycles[part.cycle])
    return float(cycle.low), float(cycle.high)


def promising_options(problem: Problem[Any], linear: LinearModel, part: Part) -> Flags:
    """[row, count]: those that a policy better than the best so far may take."""
    pairs = linear.pairs(part.cycle)
    allowed = linear.allowed[:, pairs]
    if part.floors is not None:
        return allowed & (part.floors < problem.ceiling)
    if problem.tightening:
        allowed = allowed & within(
            linear.counts[pairs], *problem.tightening.counts(*ends_of(linear, part))
        )
    return allowed


def solve_part(
    problem: Problem[Any], linear: LinearModel, part: Part, gap: float
) -> tuple[Milp, Solution]:
    """Solve its LP or MILP, and offer any policy that this gives."""
    milp = Milp(linear, part, promising_options(problem, linear, part))
    solution = milp.solve(problem.deadline.remaining, gap)
    if solution.deliveries is not None:
        policy = {"cycle_time": solution.cycle_time, "deliveries": solution.deliveries}
        added = problem.extension.variable_names if problem.extension else []
        assessment = problem.offer(policy, {name: solution.columns[name] for name in added})
        if linear.sliced:
            offer_neighbours(problem, assessment)
        if added and not problem.proves(problem.sign * solution.bound):
            problem.offer(policy)  # Before it is passed over, a policy gets its best completion.
    if solution.interrupted:
        raise KeyboardInterrupt
    return milp, solution


def refined(
    linear: LinearModel, milp: Milp, part: Part, solution: Solution, *, split: bool = True
) -> list[Part]:
    """Parts in which the first curve that the solution strays from is followed more closely.

    On one side that takes a tangent. On the other it takes two chords, if the part may be split.
    """
    for curve in linear.curves:
        source, (low, high) = solution.columns[curve.source], milp.ranges[curve.source]
        exact = float(curve.at(np.array([solution.cycle_time]), np.array([source])).centre[0])
        if math.isclose(solution.columns[curve.target], exact, rel_tol=1e-9):
            continue
        if (solution.columns[curve.target] < exact) == curve.convex:
            touches = (*part.touches.get(curve.source, ()), source)
            return [replace(part, touches={**part.touches, curve.source: touches})]
        if split and low < source < high:
            return [
                replace(part, ranges={**part.ranges, curve.source: ends})
                for ends in ((low, source), (source, high))
            ]
    return [part]
