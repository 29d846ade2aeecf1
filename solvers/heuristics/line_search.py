"""The minima of many functions of one positive number at once."""

from collections.abc import Callable

import numpy as np

from perishlot.formulations.common.instance import Floats

_STEPS = np.linspace(0, 1, 41)
_PRECISION = 1e-9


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
