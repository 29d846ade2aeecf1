"""Local descent from a point. It finds good policies early, and no bound rests on it."""

import warnings
from functools import lru_cache

import numpy as np
from scipy.optimize import minimize

from perishlot.formulations.instance import Floats
from perishlot.solvers.exact.boxes.program import Program

_STEP = 1e-5
_MOST_ITERATIONS = 30
_ON_BOUND = 1e-10
# Keeps the two sides of an equation from contradicting each other by a rounding error.
_SLACK = 1e-12


def polish(program: Program, start: Floats) -> Floats:
    """A nearby local optimum with the same integers, by SLSQP. It may break constraints."""
    free = np.flatnonzero(~program.integer & (program.low < program.high))
    first = program.tape.values(start[:, None])[:, 0]
    if not (len(free) and np.isfinite(first).all()):
        return start
    low, high = program.low[free], program.high[free]
    # A decision's own size is its unit. One at about 0 takes that from its range instead.
    size = np.abs(start[free])
    unit = np.where(size > _ON_BOUND * np.minimum(high - low, 1), size, (high - low) / 100)
    limits = np.append(0, program.limits)
    scales = np.maximum(np.abs(first), np.where(limits == 0, 1, np.abs(limits)))
    scales[0] = abs(first[0]) or 1

    @lru_cache(maxsize=1)
    def outputs(*scaled: float) -> tuple[Floats, Floats]:
        """The scaled outputs, and their derivatives by differences within the bounds."""
        here = np.clip(np.array(scaled) * unit, low, high)
        steps = np.diag(_STEP * np.maximum(np.abs(here), unit / 100))
        ahead, behind = np.minimum(here + steps, high), np.maximum(here - steps, low)
        points = np.tile(start[:, None], 2 * len(free) + 1)
        points[free] = np.vstack([ahead, behind, here]).T
        values = (program.tape.values(points) - limits[:, None]) / scales[:, None]
        rise = values[:, : len(free)] - values[:, len(free) : -1]
        return values[:, -1], rise / np.diag(ahead - behind) * unit

    constraints = {
        "type": "ineq",
        "fun": lambda x: _SLACK - outputs(*x)[0][1:],
        "jac": lambda x: -outputs(*x)[1][1:],
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # It reports steps that it clips to the bounds.
        found = minimize(
            lambda x: outputs(*x)[0][0],
            start[free] / unit,
            jac=lambda x: outputs(*x)[1][0].copy(),
            method="SLSQP",
            bounds=np.column_stack([low, high]) / unit[:, None],
            constraints=[constraints] if len(program.limits) else [],
            options={"maxiter": _MOST_ITERATIONS, "ftol": 1e-14},
        )
    end, near = found.x * unit, _ON_BOUND * unit
    point = start.copy()
    point[free] = np.where(end <= low + near, low, np.where(end >= high - near, high, end))
    return point if np.isfinite(point).all() else start
