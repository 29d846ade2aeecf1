"""A good policy on a continuous calendar, from a grid of cycle times. It proves nothing."""

import math
from typing import Any

import numpy as np

from perishlot.solvers.backends.highs.points import search_points
from perishlot.solvers.problem import Problem

# How far around the best cycle each scan reaches, and with how many points.
_SCANS = ((math.inf, 33), (1.45, 13))
_FIRST_COUNTS, _MOST_COUNTS = 24, 2_000
_ROUGH_GAP = 1e-3


def scan(problem: Problem[Any], shortest: float, longest: float) -> None:
    allowed = min(problem.instance.schedule.max_deliveries, _MOST_COUNTS)
    most = min(_FIRST_COUNTS, allowed)
    gap, problem.gap = problem.gap, max(problem.gap, _ROUGH_GAP)
    try:
        for reach, points in _SCANS:
            while True:
                middle = problem.best.policy["cycle_time"] if problem.best else None
                low, high = (middle / reach, middle * reach) if middle else (shortest, longest)
                grid = np.geomspace(max(low, shortest), min(high, longest), points)
                search_points(problem, grid, [range(1, most + 1)] * points)
                roomy = problem.best and max(problem.best.policy["deliveries"]) < most
                if roomy or most == allowed or problem.deadline.passed:
                    break
                most = min(4 * most, allowed)
    finally:
        problem.gap = gap
