"""The minima of many functions of one positive number at once."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from perishlot.formulations.common.instance import Floats, Integers
from perishlot.solvers.heuristics.batch_production.setting import Setting

_STEPS = np.linspace(0, 1, 41)
_PRECISION = 1e-9
_COUNTS_AT_ONCE = 100


class Best(NamedTuple):
    cost: float
    cycle_time: float
    deliveries: int


def minimise(
    function: Callable[[Floats], Floats], low: float, high: float, rows: int = 1
) -> tuple[Floats, Floats]:
    """For each row, the place and value of its minimum, by ever finer logarithmic grids.

    `function` takes and returns a row of points for each of `rows`. Unlike a bracketing search,
    a grid copes with the infinite costs beyond capacity.

    >>> place, value = minimise(lambda x: np.array([[4], [9]]) / x + x, 0.1, 100, rows=2)
    >>> place.round(6).tolist(), value.round(6).tolist()
    ([2.0, 3.0], [4.0, 6.0])
    """
    each = np.arange(rows)
    left, right = np.full(rows, float(low)), np.full(rows, float(high))
    while True:
        points = np.minimum(left[:, None] * (right / left)[:, None] ** _STEPS, high)
        values = function(points)
        values = np.where(np.isfinite(values), values, np.inf)
        best = values.argmin(axis=1)
        left = points[each, np.maximum(best - 1, 0)]
        right = points[each, np.minimum(best + 1, len(_STEPS) - 1)]
        if (right / left).max() < 1 + _PRECISION:
            return points[each, best], values[each, best]


def best_count(setting: Setting, cost: Callable[[Integers, Floats], Floats]) -> Best:
    """The best of the counts 1, 2, ..., each at its own best cycle time.

    `cost` takes the counts as a column, and a row of cycle times for each. The counts are
    taken in blocks, until a whole block brings no gain.
    """
    best = Best(np.inf, setting.shortest, 1)
    for fewest in range(1, setting.most_deliveries + 1, _COUNTS_AT_ONCE):
        counts = np.arange(fewest, min(fewest + _COUNTS_AT_ONCE, setting.most_deliveries + 1))
        of_cycles = partial(cost, counts[:, None])
        cycles, costs = minimise(of_cycles, setting.shortest, setting.longest, len(counts))
        row = costs.argmin()
        if costs[row] < best.cost:
            best = Best(float(costs[row]), float(cycles[row]), int(counts[row]))
        elif best.cost < np.inf:
            break
        if setting.problem.deadline.passed:
            break
    return best
