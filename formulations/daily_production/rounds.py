"""Complete a plan that is given in part, as a careful dispatcher would."""

from itertools import compress

import numpy as np

from perishlot.formulations.common.instance import Flags, Floats, Integers
from perishlot.formulations.daily_production.decisions import Decisions
from perishlot.formulations.daily_production.flows import play
from perishlot.formulations.daily_production.instance import DailyProduction, Policy
from perishlot.formulations.daily_production.network import Network
from perishlot.formulations.daily_production.policies import start

_ROUNDING = 1e-9
_LEAST_SURVIVAL = 1e-6


def from_rounds(instance: DailyProduction, leaves: Flags, production: Floats | None) -> Policy:
    """The least that lasts until each next delivery. `leaves` is by buyer and day of leaving."""
    n = Network.of(instance)
    if n.repeat:
        arrives = np.zeros_like(leaves)
        np.put_along_axis(arrives, n.arrival_day, leaves, axis=1)
        closed = [list(compress(instance.horizon.dates, ~own)) for own in arrives]
        by_name = dict(zip(instance.member_names, closed, strict=True))
        decisions = Decisions.of(start(instance.with_values({"buyers.*.closed": by_name})))
        return (
            decisions if production is None else decisions._replace(production=production)
        ).policy()
    lots, waits = _least_lots(n, leaves)
    row, day = np.nonzero(lots)
    # Each lot may be as old as still lasts until its last sale.
    ages = np.minimum(n.oldest_leaving[row] - waits[row, day], n.ages - 1)
    stated = np.column_stack([row, day, ages, lots[row, day]])
    return _supplied(instance, Decisions(np.zeros_like(n.setup_cost), lots, stated), production)


def from_lots(instance: DailyProduction, lots: Floats, production: Floats | None) -> Policy:
    n = Network.of(instance)
    return _supplied(instance, Decisions(np.zeros_like(n.setup_cost), lots), production)


def _least_lots(n: Network, leaves: Flags) -> tuple[Floats, Integers]:
    """The lots, and the days from each one's arrival to its last sale.

    A day's shortage is added to the latest delivery, in whole cases. What is over is used first.
    """
    lots, waits = np.zeros_like(n.demand), np.zeros(n.demand.shape, dtype=np.int64)
    short = play(n, Decisions(np.zeros_like(n.setup_cost), lots)).buyers.short
    rows, transit, case = np.arange(len(lots)), n.transit_time[n.buyer], n.case_size[n.product]
    latest, source = np.full(len(rows), -1), np.zeros(len(rows), dtype=np.int64)
    over = np.zeros(len(rows))
    for day in range(n.days):
        left = day - transit
        latest = np.where((left >= 0) & leaves[n.buyer, np.maximum(left, 0)], left, latest)
        over[left - source > n.oldest_leaving] = 0
        used = (over > 0) & (short[:, day] > 0)
        waits[rows[used], source[used]] = (left - source)[used]
        lacking = short[:, day] - over
        kept = n.road_survival * n.survival ** np.maximum(left - latest, 0)
        served = (latest >= 0) & (left - latest <= n.oldest_leaving) & (kept > _LEAST_SURVIVAL)
        own = np.flatnonzero(served & (lacking > _ROUNDING * short[:, day]))
        units, size = lacking[own] / kept[own], case[own]
        units = np.where(size > 0, size * np.ceil(units / (size + (size == 0)) - _ROUNDING), units)
        lots[own, latest[own]] += units
        source[own], waits[own, latest[own]] = latest[own], (left - latest)[own]
        over[own] += units * kept[own]
        over = np.maximum(over - short[:, day], 0) * n.survival
    return lots, waits


def _supplied(instance: DailyProduction, decisions: Decisions, production: Floats | None) -> Policy:
    """By default, make what the vendor's stock lacks, as late as the line allows."""
    if production is None:
        n = Network.of(instance)
        vendor = play(n, decisions).vendor
        production = np.where(vendor.short > _ROUNDING * vendor.size[:, None], vendor.short, 0)
        _level(n, decisions, production, min(dict(instance.limits)["max_utilization"] or 1, 1))
    return decisions._replace(production=production).policy()


def _level(n: Network, decisions: Decisions, made: Floats, most: float) -> None:
    """Move what does not fit in a day to the days before, for the lots that may be older."""
    row, leaving = np.nonzero(decisions.lots)
    oldest = n.oldest_leaving[row] if decisions.lot_ages is None else decisions.lot_ages[:, 2]

    def room(day: int) -> float:
        return most - float(n.unit_time @ made[:, day] + n.setup_time @ (made[:, day] > 0))

    for day in (day for day in range(n.days) if room(day) < 0):
        moved = np.zeros(len(made))
        for earlier in reversed(np.flatnonzero(n.working[:day]).tolist()):
            own = row[(leaving == day) & (oldest >= day - earlier)]
            movable = np.bincount(n.product[own], decisions.lots[own, day], len(made)) - moved
            for product in np.flatnonzero((movable > 0) & (n.unit_time > 0)).tolist():
                kept, time = n.vendor_survival[product] ** (day - earlier), n.unit_time[product]
                spare = room(earlier) - n.setup_time[product] * (made[product, earlier] == 0)
                excess = -room(day) / time
                units = min(excess, movable[product], made[product, day], spare / time * kept)
                if units > _ROUNDING:
                    made[product, day] -= units
                    made[product, earlier] += units / kept
                    moved[product] += units
