"""Numerical integration of physical stocks: the independent check on every evaluator."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from perishlot.formulations.errors import PerishlotError
from perishlot.formulations.instance import Floats


@dataclass(frozen=True)
class Trace:
    """One stock over time. A time stands twice where a delivery makes the level jump."""

    times: Floats
    levels: Floats


@dataclass(frozen=True)
class Simulation:
    """A policy played through. In steady state, produced = sold + deteriorated."""

    objective: float
    stocks: Mapping[str, Trace]
    """The physical stock of each party or store over its cycle."""
    produced: float
    """Units made or bought, per time unit, like `sold` and `deteriorated`."""
    sold: float
    deteriorated: float


def integrate(
    slope: Callable[[float, Floats], Sequence[float] | Floats],
    state: Sequence[float] | Floats,
    start: float,
    end: float,
    *,
    samples: int = 17,
) -> tuple[Floats, Floats]:
    """Solve d(state)/dt = slope(t, state) between two events, forwards or backwards in time.

    Returns the sampled times, and the states with one row for each component.
    """
    from scipy.integrate import solve_ivp

    first = np.asarray(state, dtype=np.float64)
    times = np.linspace(start, end, samples)
    if start == end:
        return times, np.tile(first[:, None], samples)

    # Time runs from 0 to 1 here, so that neither its unit nor a late start costs accuracy.
    def scaled_slope(progress: float, state: Floats) -> Floats:
        return np.asarray(slope(start + progress * (end - start), state)) * (end - start)

    size = np.abs(first) + np.abs(scaled_slope(0.0, first)) + np.abs(scaled_slope(0.5, first))
    size[size == 0] = size.max() or 1.0
    run = solve_ivp(
        scaled_slope,
        (0.0, 1.0),
        first,
        method="DOP853",
        t_eval=np.linspace(0, 1, samples),
        rtol=1e-12,
        atol=1e-14 * size,
    )
    if not run.success:
        raise PerishlotError(f"the stock equations could not be integrated: {run.message}")
    return times, run.y
