"""The ways that a unit can go, from its batch or opening lot to its sale or other end."""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from perishlot.formulations.common.instance import Flags, Floats, Integers
from perishlot.solvers.daily.setting import Setting

SOLD, WRITTEN_OFF, LEFT, LOST = range(4)
"""How a path ends. What is `LEFT` is kept through the last night, and a `LOST` sale has no unit."""


class Paths(NamedTuple):
    """An array for each field, with -1 where a path has no such thing. Days are not wrapped."""

    product: Integers
    row: Integers
    opening_lot: Integers
    start: Integers
    """The day on which it is made, or from which its opening lot is there."""
    vendor_nights: Integers
    leaves: Integers
    buyer_nights: Integers
    end: Integers
    fate: Integers

    @classmethod
    def of(cls, **fields: ArrayLike) -> Self:
        absent = {"row": -1, "opening_lot": -1, "leaves": -1}
        given = (fields.get(name, absent.get(name, 0)) for name in cls._fields)
        return cls(*np.broadcast_arrays(*given))

    @classmethod
    def joined(cls, parts: "list[Paths]") -> Self:
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def take(self, which: Flags | Integers) -> "Paths":
        return Paths(*(field[which] for field in self))

    def changed(self, **fields: ArrayLike) -> "Paths":
        return Paths.of(**(self._asdict() | fields))

    @property
    def is_made(self) -> Flags:
        made: Flags = (self.opening_lot < 0) & (self.fate != LOST)
        return made

    @property
    def meets_demand(self) -> Flags:
        meets: Flags = (self.fate == SOLD) | (self.fate == LOST)
        return meets


class Figures(NamedTuple):
    """For each unit that starts on a path."""

    shipped: Floats
    arrived: Floats
    ended: Floats
    waste: Floats
    cost: Floats


def nights_paid(survival: Floats, nights: Integers) -> Floats:
    """The sum of what is kept of one unit over some nights."""
    rate = np.log(np.maximum(survival, 1e-300))
    return np.where(rate < 0, np.expm1(rate * nights) / np.expm1(np.minimum(rate, -1e-300)), nights)


def figures(setting: Setting, paths: Paths) -> Figures:
    n, row, product = setting.network, paths.row, paths.product
    ships, dumped = paths.leaves >= 0, paths.fate == WRITTEN_OFF
    survival, night_cost = n.vendor_survival[product], setting.vendor_night_cost[product]
    stored: Floats = survival**paths.vendor_nights
    arrived = stored * np.where(ships, n.road_survival[row], 1)
    ended = arrived * n.survival[row] ** paths.buyer_nights
    write_off = np.where(row < 0, n.vendor_deterioration_cost[product], n.deterioration_cost[row])
    cost = (
        n.unit_cost[product] * paths.is_made
        + night_cost * nights_paid(survival, paths.vendor_nights)
        + stored * ships * (n.unit_shipping_cost[n.buyer[row]] + night_cost * n.road_days[row])
        + arrived * setting.night_cost[row] * nights_paid(n.survival[row], paths.buyer_nights)
        + ended * dumped * write_off
        + (paths.fate == LOST) * setting.loss_cost[row, paths.end % n.days]
    )
    return Figures(stored * ships, arrived, ended, 1 - ended * ~dumped, cost)


def measured(setting: Setting, paths: Paths, unit: Figures) -> tuple[Integers, Integers, Floats]:
    """What a unit on each path adds to the limited measures: path, place and amount."""
    n, limits, m = setting.network, setting.limits, setting.limits.measures
    row, product, days = paths.row, paths.product, n.days
    ships, ones = paths.leaves >= 0, np.ones(len(row))
    parts = [
        (paths.is_made, m.made[product, paths.start % days], ones),
        (ships, m.load[n.buyer[row], paths.leaves], unit.shipped * n.unit_load[product]),
        (unit.waste > 0, m.waste[product], unit.waste),
        (paths.fate == LOST, m.unmet[row], ones),
    ]
    if m.drawn.size:
        parts.append((ships & ~paths.is_made, m.drawn[0] + paths.opening_lot, ones))
    for night in range(paths.vendor_nights.max(initial=0) * limits.involve(m.vendor_stock)):
        place = m.vendor_stock[product, (paths.start + night) % days]
        parts.append((night < paths.vendor_nights, place, n.vendor_survival[product] ** night))
    for night in range(paths.buyer_nights.max(initial=0) * limits.involve(m.buyer_stock)):
        place = m.buyer_stock[row, (paths.end - paths.buyer_nights + night) % days]
        parts.append((night < paths.buyer_nights, place, unit.arrived * n.survival[row] ** night))
    kept = [(np.flatnonzero(which), place[which], amount[which]) for which, place, amount in parts]
    path, place, amount = map(np.concatenate, zip(*kept, strict=True))
    return path, place, amount


def limit_terms(setting: Setting, paths: Paths, unit: Figures) -> tuple[Integers, Integers, Floats]:
    """What a unit on each path adds to the rows of the limits: path, row and amount."""
    path, place, amount = measured(setting, paths, unit)
    entry, row, weight = setting.limits.terms(place)
    return path[entry], row, amount[entry] * weight
