"""Each buyer's lot, followed from the line through transit to the last unit sold.

Only the physics is used. A unit is fresh for the fresh period after it is made, and is aging from
then on. Aging stock decays at the rate k, and demand takes the oldest units first.
"""

from typing import NamedTuple

import numpy as np

from perishlot.formulations.common.instance import Floats
from perishlot.formulations.common.simulation import Simulation, Trace, integrate
from perishlot.formulations.continuous_production.instance import (
    ContinuousProduction,
    Policy,
    StockCosts,
)

_SAMPLES = 17
# Stocks are drawn over two of the longest interval, but for no more of the shortest than this.
_MOST_TURNS = 100
_MOST_VENDOR_TIMES = 2_000


class _Phase(NamedTuple):
    """A stretch of steady flows, for each buyer. Curves are [sample, buyer]."""

    times: Floats
    fresh: Floats
    aging: Floats
    held: Floats
    """The area under all stock."""
    lost: Floats


def simulate(instance: ContinuousProduction, policy: Policy) -> Simulation:
    """At time 0 a lot leaves for every buyer, so that the vendor is empty."""
    rate, interval = instance.deterioration_rate, np.array(policy.intervals)
    demand, transit = instance.column("demand_rate"), instance.column("transit_time")
    fresh_time = np.minimum(instance.fresh_period, interval)
    aging_time, none = interval - fresh_time, np.zeros_like(demand)

    def journey(supply: Floats) -> tuple[list[_Phase], _Phase]:
        """Once the first unit is old enough, units start to age as fast as they are made."""
        young = _play(rate, fresh_time, none, none, supply, none)
        old = _play(rate, aging_time, young.fresh[-1], young.aging[-1], none, supply)
        return [young, old], _play(rate, transit, old.fresh[-1], old.aging[-1], none, none)

    # All flows are linear in the supply rate. Traced back from an empty shelf, demand needs some
    # aging units on arrival; the supply has to bring them, or replace them with units that mature.
    needed = _play(rate, -aging_time, none, none, none, -demand).aging[-1]
    needed = _play(rate, -fresh_time, none, needed, none, -demand).aging[-1]
    replaced = -_play(rate, -fresh_time, none, none, none, none + 1).aging[-1]
    supply = needed / (journey(none + 1)[1].aging[-1] + replaced)

    making, moving = journey(supply)
    lot = moving.fresh[-1] + moving.aging[-1]
    maturing = _play(rate, fresh_time, moving.fresh[-1], moving.aging[-1], -supply, supply - demand)
    selling = [maturing, _play(rate, aging_time, none, maturing.aging[-1], none, -demand)]

    def stock_cost(parties: tuple[StockCosts, ...], phases: list[_Phase]) -> Floats:
        made = supply.sum()
        holding = [each.holding_cost + each.holding_cost_over_rate / made for each in parties]
        loss = [
            each.deterioration_cost + each.deterioration_cost_over_rate / made for each in parties
        ]
        return sum((phase.held * holding + phase.lost * loss for phase in phases), none)

    carrier = instance.buyers if instance.transit_borne_by == "buyer" else (instance.vendor,)
    per_interval = (
        instance.column("ordering_cost")
        + instance.column("shipping_cost")
        + instance.column("unit_shipping_cost") * lot
        + stock_cost((instance.vendor,), making)
        + stock_cost(carrier, [moving])
        + stock_cost(instance.buyers, selling)
    )
    horizon = min(2 * interval.max(), _MOST_TURNS * interval.min())
    shelves = _repeated(selling, transit, horizon)
    return Simulation(
        objective=instance.setup_cost_rate + float((per_interval / interval).sum()),
        stocks={
            "vendor": _total(_repeated(making, none, horizon)),
            **dict(zip(instance.member_names, shelves, strict=True)),
        },
        produced=float(supply.sum()),
        sold=float(demand.sum()),
        deteriorated=sum(
            float((each.lost / interval).sum()) for each in (*making, moving, *selling)
        ),
    )


def _play(
    rate: float, length: Floats, fresh: Floats, aging: Floats, to_fresh: Floats, to_aging: Floats
) -> _Phase:
    """Both stocks under steady net inflows, for a time that is negative to go backwards."""

    def slope(_progress: float, state: Floats) -> Floats:
        fresh, aging, _, _ = state.reshape(4, -1)
        flows = np.array([to_fresh, to_aging - rate * aging, fresh + aging, aging])
        return np.ravel(length * flows)

    first = np.concatenate([fresh, aging, np.zeros(2 * len(length))])
    progress, states = integrate(slope, first, 0, 1, samples=_SAMPLES)
    fresh, aging, held, exposed = states.reshape(4, len(length), -1).transpose(0, 2, 1)
    return _Phase(progress[:, None] * length, fresh, aging, held[-1], rate * exposed[-1])


def _repeated(phases: list[_Phase], delays: Floats, horizon: float) -> list[Trace]:
    """For each buyer, the two phases over and over, with a turn starting at its delay."""
    early, late = phases
    times = np.vstack([early.times, early.times[-1] + late.times[1:]])
    levels = np.vstack([early.fresh + early.aging, (late.fresh + late.aging)[1:]])
    traces = []
    for own_times, own_levels, delay in zip(times.T, levels.T, delays, strict=True):
        turn, distinct = own_times[-1], np.diff(own_times, prepend=-1) > 0
        turns = np.arange(-1, horizon / turn + 1)[:, None] + own_times[distinct] / turn
        at, level = (turns * turn + delay % turn).ravel(), np.tile(own_levels[distinct], len(turns))
        inside = (at > 0) & (at < horizon)
        ends = _level_after(np.zeros(1), at, level), _level_before(np.array([horizon]), at, level)
        traces.append(Trace(np.r_[0, at[inside], horizon], np.r_[ends[0], level[inside], ends[1]]))
    return traces


def _total(traces: list[Trace]) -> Trace:
    """The sum of stocks that jump at different times."""
    times = np.unique(np.concatenate([trace.times for trace in traces]))
    times = times[np.unique(np.linspace(0, len(times) - 1, _MOST_VENDOR_TIMES).astype(int))]
    before = sum(_level_before(times, trace.times, trace.levels) for trace in traces)
    after = sum(_level_after(times, trace.times, trace.levels) for trace in traces)
    shown = np.column_stack([np.full(len(times), True), before != after]).ravel()
    return Trace(np.repeat(times, 2)[shown], np.column_stack([before, after]).ravel()[shown])


def _level_after(moments: Floats, times: Floats, levels: Floats) -> Floats:
    return np.interp(moments, times, levels)


def _level_before(moments: Floats, times: Floats, levels: Floats) -> Floats:
    first = np.searchsorted(times, moments).clip(max=len(times) - 1)
    return np.where(times[first] == moments, levels[first], np.interp(moments, times, levels))
