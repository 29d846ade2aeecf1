"""A policy played through the horizon: where every unit goes, day by day."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from perishlot.formulations.common.instance import Flags, Floats, Integers
from perishlot.formulations.daily_production.decisions import Decisions
from perishlot.formulations.daily_production.equations import older_by, oldest, pick
from perishlot.formulations.daily_production.ledger import Ledger, Site, follow
from perishlot.formulations.daily_production.network import NO_EXPIRY, Network, sum_by


class Flows(NamedTuple):
    """All that follows from a policy, with no costs yet."""

    vendor: Ledger
    buyers: Ledger
    road_held: Floats
    """By row: the days of holding that its units pay on the road."""
    road_waste: Floats
    set_up: Flags
    delivered: Flags
    """By buyer and day of leaving, like `load`."""
    load: Floats
    shipped_by_age: Floats | None
    """By row, day of leaving and age."""


_Mixes = dict[tuple[int, int], Floats]
"""For each day and greatest age, the shares of what leaves by product and true age."""


class _Parts(NamedTuple):
    """The lots, split by the greatest age at which each part may leave."""

    row: Integers
    day: Integers
    age: Integers
    units: Floats


def play(network: Network, decisions: Decisions, *, by_age: bool = False) -> Flows:
    """Follow the decisions. A horizon that repeats is followed until its stocks do.

    `by_age` keeps every day's units by age as well, which takes much more memory.
    """
    n, lots = network, decisions.lots
    parts = _split_lots(n, decisions)
    vendor, mixes = _play_vendor(n, decisions, parts, by_age)
    buyers = _play_buyers(n, decisions, _arrivals(n, parts, mixes), by_age)
    shipped, rows = lots.sum(axis=1), len(lots)
    held = shipped * n.road_days + sum_by(n.inbound_row, n.inbound_held, rows)
    return Flows(
        vendor,
        buyers,
        road_held=held,
        road_waste=held * (1 - n.vendor_survival[n.product]),
        set_up=_marked(decisions.production > 0, decisions.empty_setups),
        delivered=_marked(n.by_buyer(lots) > 0, decisions.empty_deliveries),
        load=n.by_buyer(lots * n.unit_load[n.product, None]),
        shipped_by_age=_shipped_by_age(n, parts, mixes) if by_age else None,
    )


def _marked(flags: Flags, places: Integers | None) -> Flags:
    if places is not None:
        flags[places[:, 0], places[:, 1]] = True
    return flags


def _split_lots(n: Network, decisions: Decisions) -> _Parts:
    stated = np.empty((0, 4)) if decisions.lot_ages is None else decisions.lot_ages
    row, day, age = stated[:, :3].astype(np.int64).T
    aged = sum_by(row * n.days + day, stated[:, 3], decisions.lots.size).reshape(-1, n.days)
    rest = decisions.lots - aged
    rest_row, rest_day = np.nonzero(rest > 0)
    row, day = np.concatenate([row, rest_row]), np.concatenate([day, rest_day])
    age = np.concatenate([age, np.full(len(rest_row), NO_EXPIRY)])
    age = np.clip(np.minimum(age, n.oldest_leaving[row]), 0, n.ages - 1)
    return _Parts(row, day, age, np.concatenate([stated[:, 3], rest[rest_row, rest_day]]))


def _play_vendor(
    n: Network, decisions: Decisions, parts: _Parts, by_age: bool
) -> tuple[Ledger, _Mixes]:
    products = len(n.shelf_life)
    cells = (parts.day * products + n.product[parts.row]) * n.ages + parts.age
    orders = sum_by(cells, parts.units, n.days * products * n.ages).reshape(n.days, products, -1)
    mixes = {}

    def ship(day: int, stock: Floats) -> tuple[Floats, Floats]:
        stock[:, 0] += decisions.production[:, day]
        left, picked = pick(stock, orders[day])
        for age, units in picked.items():
            # What is lacking travels as fresh stock, so that one fault is not reported as many.
            shares = units / np.where(orders[day, :, age] > 0, orders[day, :, age], 1)[:, None]
            shares[:, 0] += np.maximum(1 - shares.sum(axis=1), 0)
            mixes[day, age] = shares
        return decisions.production[:, day], stock - left

    site = Site(
        ship, orders.sum(axis=2).T, n.shelf_life, n.vendor_survival, decisions.vendor_write_offs
    )
    return follow(n, site, n.vendor_opening_stock, decisions.vendor_carried_stock, by_age), mixes


def _leaving(n: Network, parts: _Parts, mixes: _Mixes) -> Callable[[Integers], Floats]:
    """The units by true age of some of the parts."""
    places = np.zeros((n.days, n.ages), dtype=np.int64)
    for place, key in enumerate(mixes):
        places[key] = place
    shares = np.array([*mixes.values(), np.zeros_like(n.vendor_opening_stock)])
    mix, product = places[parts.day, parts.age], n.product[parts.row]
    return lambda own: shares[mix[own], product[own]] * parts.units[own, None]


def _shipped_by_age(n: Network, parts: _Parts, mixes: _Mixes) -> Floats:
    units = _leaving(n, parts, mixes)(np.arange(len(parts.row)))
    return sum_by(parts.row * n.days + parts.day, units, n.demand.size).reshape(-1, n.days, n.ages)


def _arrivals(n: Network, parts: _Parts, mixes: _Mixes) -> Callable[[int], Floats]:
    """What reaches the buyers on a day, by row and age."""
    transit = n.transit_time[n.buyer[parts.row]]
    due = parts.day + transit
    due = due % n.days if n.repeat else due
    leaving = _leaving(n, parts, mixes)

    def on(day: int) -> Floats:
        own = np.flatnonzero(due == day)
        row = parts.row[own]
        units = leaving(own) * n.road_survival[row, None]
        for nights in set(transit[own].tolist()) - {0}:
            slow = transit[own] == nights
            units[slow] = older_by(units[slow], nights)
        arrived = sum_by(row, units, len(n.buyer))
        inbound = n.inbound_day == day
        np.add.at(
            arrived, (n.inbound_row[inbound], n.inbound_age[inbound]), n.inbound_units[inbound]
        )
        return arrived

    return on


def _play_buyers(
    n: Network, decisions: Decisions, arrivals: Callable[[int], Floats], by_age: bool
) -> Ledger:
    served = n.demand if decisions.lost_sales is None else n.demand - decisions.lost_sales

    def sell(day: int, stock: Floats) -> tuple[Floats, Floats]:
        arrived = arrivals(day)
        stock += arrived
        return arrived.sum(axis=1), oldest(stock, served[:, day])

    site = Site(sell, n.demand, n.shelf_life[n.product], n.survival, decisions.write_offs)
    return follow(n, site, n.opening_stock, decisions.carried_stock, by_age)
