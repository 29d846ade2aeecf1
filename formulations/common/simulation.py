"""Numerical integration of physical stocks: the independent check on every evaluator."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from perishlot.base.errors import PerishlotError
from perishlot.formulations.common.instance import Floats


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


def delayed(trace: Trace, delay: float, cycle: float) -> Trace:
    """The same repeating stock, with everything happening later by `delay`."""
    delay %= cycle
    if delay == 0:
        return trace
    times = np.concatenate([trace.times - cycle, trace.times]) + delay
    times, levels = np.maximum.accumulate(times), np.tile(trace.levels, 2)
    inside, edge = (times > 0) & (times < cycle), np.interp(0, times, levels)
    return Trace(np.r_[0, times[inside], cycle], np.r_[edge, levels[inside], edge])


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
        rates = slope(start + progress * (end - start), state)
        return np.asarray(np.multiply(rates, end - start), dtype=np.float64)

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


def time_to_reach(slope: Callable[[float], float], target: float, longest: float) -> float:
    """How long a level takes to rise from 0 to `target`; infinite if that is over `longest`.

    >>> round(time_to_reach(lambda level: 2 - level, 1.0, 5.0), 9)  # ln 2
    0.693147181
    """
    from scipy.integrate import solve_ivp

    if target == 0:
        return 0.0
    # The unit of time is what the rise would take at its mean slope, if that is soon enough.
    unit = min(longest, target / max(slope(0.0), slope(target / 2)))

    def arrival(_: float, state: Floats) -> float:
        return float(state[0] / target - 1)

    arrival.terminal = True  # type: ignore[attr-defined]
    run = solve_ivp(
        lambda _, state: [unit * slope(state[0])],
        (0.0, longest / unit),
        [0.0],
        method="DOP853",
        events=arrival,
        rtol=1e-12,
        atol=1e-14 * unit * slope(0.0),
    )
    return unit * float(run.t_events[0][0]) if len(run.t_events[0]) else math.inf
