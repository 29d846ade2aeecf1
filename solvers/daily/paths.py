"""The ways that a unit can go, and a plan as the units that take each.

A path starts at a batch or an opening lot, may leave with a delivery, and ends in a sale or unsold.
Decay takes a fixed share of what is on it, so the flows are linear in the units x: v = M x.
This is the facility-location form of lot sizing (Krarup and Bilde, 1977), for two echelons.
"""

from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from perishlot.formulations.common.instance import Flags, Floats, Integers
from perishlot.formulations.daily_production.network import NO_EXPIRY, sum_by
from perishlot.solvers.daily.problem import DailyProblem, ExplicitDomain, Fixings, Matrix

SOLD, UNSOLD, LOST = range(3)
"""An `UNSOLD` unit is written off on its last day, or outlasts the horizon. `LOST` has no unit."""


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
        return np.asarray((self.opening_lot < 0) & (self.fate != LOST))

    def sale(self, problem: DailyProblem) -> Integers:
        """The place in `problem.demand.flat` at which each ends."""
        days = problem.demand.shape[1]
        sale: Integers = self.row * days + self.end % days
        return sale

    def made_on(self, problem: DailyProblem) -> Integers:
        of_lots = np.r_[problem.opening.made_on, 0][self.opening_lot]
        return np.where(self.opening_lot < 0, self.start, of_lots)

    def surviving(self, problem: DailyProblem) -> tuple[Floats, Floats, Floats]:
        """What is left of a unit after the vendor's store, after the road, and at the end."""
        n = problem.network
        stored: Floats = n.vendor_survival[self.product] ** self.vendor_nights
        arrived = stored * np.where(self.leaves >= 0, n.road_survival[self.row], 1)
        return stored, arrived, arrived * n.survival[self.row] ** self.buyer_nights

    def terms(self, problem: DailyProblem) -> tuple[Integers, Integers, Floats]:
        """What a unit on each path adds to the flows: the path, the place in `v`, the amount."""
        n, m, row, product = problem.network, problem.model, self.row, self.product
        (stored, arrived, ended), ones = self.surviving(problem), np.ones(len(row))
        ships, day = self.leaves >= 0, self.end % n.days
        dumped = (self.fate == UNSOLD) & (n.repeat | (self.end < n.days))
        drawn = np.r_[problem.drawn, 0][np.minimum(self.opening_lot, len(problem.drawn))]
        parts = [
            (self.is_made, m.production.places[product, self.start % n.days], ones),
            (ships & ~self.is_made, drawn, ones),
            (ships, m.lots.places[row, self.leaves], stored),
            (dumped & (row < 0), m.vendor_write_offs.places[product, day], ended),
            (dumped & (row >= 0), m.write_offs.places[row, day], ended),
            (self.fate == LOST, problem.loss[row, self.end % problem.loss.shape[1]], ones),
        ]
        if problem.shipped is not None:
            age = np.clip(self.leaves - self.made_on(problem), 0, n.ages - 1)
            parts.append((ships, problem.shipped[row, self.leaves, age], stored))
        terms = [(np.flatnonzero(has), place[has], amount[has]) for has, place, amount in parts]

        path, night = _each_of(self.vendor_nights)
        place = m.vendor_stock.places[product[path], (self.start[path] + night) % n.days]
        terms.append((path, place, n.vendor_survival[product[path]] ** night))
        path, night = _each_of(self.buyer_nights)
        day = (self.end[path] - self.buyer_nights[path] + night) % n.days
        place = m.buyer_stock.places[row[path], day]
        terms.append((path, place, arrived[path] * n.survival[row[path]] ** night))
        path, place, amount = map(np.concatenate, zip(*terms, strict=True))
        return path, place, amount

    def matrix(self, problem: DailyProblem, units: Floats) -> Matrix:
        """A line for each path, with the flows of so many units."""
        path, place, amount = self.terms(problem)
        shape = len(units), len(problem.cost)
        return sparse.csr_array((amount * units[path], (path, place)), shape)

    def flows(self, problem: DailyProblem, units: Floats) -> Floats:
        path, place, amount = self.terms(problem)
        return sum_by(place, amount * units[path], len(problem.cost))


def _each_of(counts: Integers) -> tuple[Integers, Integers]:
    """Each entry's number as often as it counts, and beside it 0, 1, 2 and so on."""
    entry = np.repeat(np.arange(len(counts)), counts := np.maximum(counts, 0))
    return entry, np.arange(len(entry)) - (counts.cumsum() - counts)[entry]


def open_paths(
    problem: DailyProblem,
    rows: Integers,
    set_up: Flags,
    deliveries: Fixings,
    demand: Floats,
    overtaken: Integers | None = None,
) -> Paths:
    """The paths that an optimum may need, of these rows and of their products at the vendor.

    Lots serve only `demand`. By row, a unit is sold before more than `overtaken` certain
    deliveries have followed its own.
    """
    n, opening = problem.network, problem.opening
    place, day = np.nonzero(demand[rows] > 0)
    lost = Paths.of(product=n.product[rows[place]], row=rows[place], end=day, fate=LOST)

    set_up = set_up & ~problem.barred[problem.model.production.places]
    shipments = _shipments(problem, rows, set_up, deliveries.may)
    longest = (problem.path_nights - shipments.vendor_nights).clip(max=problem.most_waits)
    if overtaken is None:
        overtaken = np.where(_ships_late(problem), 0, n.days)
    longest = np.minimum(longest, _days_until(problem, deliveries.must, overtaken, shipments))
    own = _opening_lots(problem, np.flatnonzero(np.isin(opening.row, rows)))
    sales = [_sales(problem, shipments, longest, demand)]
    sales.append(_sales(problem, own, own.end * 0 + n.days + 1, problem.demand))

    products = np.isin(np.arange(len(set_up)), n.product[rows]) | ~problem.is_sold
    product, day = np.nonzero(set_up & products[:, None])
    lots = _opening_lots(problem, np.flatnonzero((opening.row < 0) & products[opening.product]))
    left = Paths.joined([shipments, own, lots, Paths.of(product=product, start=day, end=day)])
    # A surplus is made only to fill a case, or where it is rewarded.
    fills_case = (left.row >= 0) & (problem.case_size[left.row] > 0)
    left = left.take(~left.is_made | fills_case | problem.rewards_surplus)
    return Paths.joined([lost, *sales, _unsold(problem, left)])


def own_paths(problem: DailyProblem) -> tuple[Paths, Floats]:
    """The paths and units of the buyers' own stock, if it is sold oldest first or else kept."""
    n, opening = problem.network, problem.opening
    lots, (lot, day) = _opening_lots(problem, opening.own), np.nonzero(opening.sold)
    last_day = np.minimum(opening.made_on[opening.own] + n.shelf_life[lots.product] - 1, n.days)
    paths = Paths.joined([lots.take(lot).changed(end=day), lots.changed(end=last_day, fate=UNSOLD)])
    rest = (opening.units[opening.own] - opening.sold.sum(axis=1)).clip(0)
    return paths.changed(buyer_nights=paths.end - paths.start), np.r_[opening.sold[lot, day], rest]


def _opening_lots(problem: DailyProblem, lots: Integers) -> Paths:
    opening, day = problem.opening, problem.opening.day[lots]
    product, row = opening.product[lots], opening.row[lots]
    return Paths.of(product=product, row=row, opening_lot=lots, start=day, end=day)


def _shipments(problem: DailyProblem, rows: Integers, set_up: Flags, delivered: Flags) -> Paths:
    """Paths as far as the buyer's door."""
    n, m, opening = problem.network, problem.model, problem.opening
    place, leaves = np.nonzero(delivered[n.buyer[rows]] & ~problem.barred[m.lots.places[rows]])
    row = rows[place]
    product, arrives = n.product[row], leaves + n.transit_time[n.buyer[row]]
    doors = Paths.of(product=product, row=row, leaves=leaves, end=arrives)

    made = leaves[:, None] - np.arange(min(problem.path_nights, problem.longest_stay))
    door, nights = np.nonzero(set_up[product[:, None], made % n.days] & (n.repeat | (made >= 0)))
    fresh = doors.take(door).changed(start=leaves[door] - nights, vendor_nights=nights)
    door, lot = np.nonzero(opening.product[: opening.vendor_count] == product[:, None])
    old = doors.take(door).changed(opening_lot=lot, vendor_nights=leaves[door])
    age = (paths := Paths.joined([fresh, old])).leaves - paths.made_on(problem)
    allowed = age <= problem.oldest_leaving[paths.row]
    if problem.shipped is not None:
        place = problem.shipped[paths.row, paths.leaves, np.minimum(age, n.ages - 1)]
        allowed &= ~problem.barred[place]
    return paths.take(allowed)


def _ships_late(problem: DailyProblem) -> Flags:
    """By row: whether a unit is never worse off waiting at the vendor for a later delivery."""
    n, m, cost = problem.network, problem.model, problem.cost
    lots, stock = m.lots.places, m.buyer_stock.places
    vendor_stock = m.vendor_stock.places[n.product]
    is_ruled = problem.in_rules[lots] | problem.in_rules[stock] | problem.in_rules[vendor_stock]
    is_even = ~is_ruled & ~problem.barred[lots] & (cost[lots] == cost[lots][:, :1].clip(0))
    late: Flags = is_even.all(axis=1) & (problem.case_size == 0) & (problem.shipped is None)
    late &= cost[stock].min(axis=1) * n.road_survival >= cost[vendor_stock].max(axis=1)
    late &= (n.survival == n.vendor_survival[n.product]) & (problem.oldest_leaving >= n.most_nights)
    return late


def _days_until(
    problem: DailyProblem, certain: Flags, overtaken: Integers, shipments: Paths
) -> Integers:
    """The days from each shipment to the certain delivery that would be one too many."""
    n = problem.network
    buyer, day = np.nonzero(np.hstack([certain, certain & n.repeat]))
    own = n.buyer[shipments.row]
    later = np.searchsorted(buyer * 2 * n.days + day, own * 2 * n.days + shipments.leaves, "right")
    later = np.minimum(later + overtaken[shipments.row], len(buyer))
    exists = np.r_[buyer, -1][later] == own
    return np.where(exists, np.r_[day, 0][later] - shipments.leaves, NO_EXPIRY)


def _sales(problem: DailyProblem, arrivals: Paths, stays: Integers, demand: Floats) -> Paths:
    """The sales within so many days of each arrival, that day included."""
    n, days = problem.network, demand.shape[1]
    arrival, nights = _each_of(stays if n.repeat else np.minimum(stays, days - arrivals.end))
    row, day = arrivals.row[arrival], arrivals.end[arrival] + nights
    stored = day - arrivals.made_on(problem)[arrival] - n.transit_time[n.buyer[row]]
    wanted = (demand[row, day % days] > 0) & (stored <= problem.most_nights[row, day % days])
    return arrivals.take(arrival[wanted]).changed(buyer_nights=nights[wanted], end=day[wanted])


def _unsold(problem: DailyProblem, arrivals: Paths) -> Paths:
    """Units stay where they are, until any day of their life or past the end of the horizon."""
    n = problem.network
    life = arrivals.made_on(problem) + n.shelf_life[arrivals.product] - 1 - arrivals.end
    longest = np.minimum(life, problem.longest_stay if n.repeat else n.days - arrivals.end)
    if problem.writes_off_early:  # Then the only choice is between at once and never.
        lasting = np.flatnonzero((arrivals.end + longest == n.days) & (not n.repeat))
        arrival, nights = np.r_[np.arange(len(life)), lasting], np.r_[0 * life, longest[lasting]]
    else:
        arrival, nights = _each_of(longest + 1)
    paths = arrivals.take(arrival)
    return paths.changed(
        vendor_nights=paths.vendor_nights + nights * (paths.row < 0),
        buyer_nights=nights * (paths.row >= 0),
        end=paths.end + nights,
        fate=UNSOLD,
    )


class PathPlan:
    """The units that start on each path, and `v`, in which the explicit variables are given."""

    def __init__(self, problem: DailyProblem, paths: Paths, units: Floats, v: Floats) -> None:
        self.problem, self.paths, self.units = problem, paths, units
        self.v: Floats = np.where(problem.is_flow, paths.flows(problem, units), v)
        self.cost = float(problem.cost @ self.v) + problem.constant
        excess = problem.matrix @ self.v - problem.sides
        sizes = problem.magnitudes @ np.abs(self.v) + problem.penalty / problem.excess_penalty / 20
        self.excess: Floats = np.where(excess > 2e-8 * sizes, excess, 0)
        """By how much it passes each rule."""
        shortage = problem.shortage_penalty @ self.v
        self.penalty = float(problem.excess_penalty @ self.excess + shortage)
        self.merit = self.cost + self.penalty
        self.set_up: Flags = self.v[problem.model.set_up.places] > 0.5
        self.delivered: Flags = self.v[problem.model.delivered.places] > 0.5

    @classmethod
    def empty(cls, problem: DailyProblem) -> "PathPlan":
        nothing = Paths.of(product=np.zeros(0, dtype=np.int64))
        return cls(problem, nothing, np.zeros(0), np.clip(0, problem.lower, problem.upper))

    def within(self, problem: DailyProblem) -> "PathPlan":
        """The same units in a problem with other demand, whose rows must all be planned again."""
        exists = self.paths.opening_lot < len(problem.opening.units)
        return PathPlan(problem, self.paths.take(exists), self.units[exists], self.v)

    def beats(self, other: "PathPlan | None") -> bool:
        """A plan that keeps every rule beats any that does not."""
        if other is None or bool(self.penalty) != bool(other.penalty):
            return other is None or not self.penalty
        return self.merit < other.merit - 1e-10 * abs(other.merit)

    def holding(self, *places: Integers) -> ExplicitDomain:
        """The problem's domain, with these explicit variables as they are here."""
        held = np.concatenate([each.ravel() for each in places])
        return self.problem.domain.fixed(held, self.v[self.problem.explicit[held]])

    @cached_property
    def in_use(self) -> tuple[Flags, Flags]:
        """The set-ups and deliveries that carry something."""
        m = self.problem.model
        return self.v[m.production.places] > 0, m.network.by_buyer(self.v[m.lots.places]) > 0

    def trimmed(self) -> "PathPlan":
        """Without the empty set-ups, and the empty deliveries, unless that is worse."""
        problem, plan, m = self.problem, self, self.problem.model
        for switches, used in zip((m.set_up, m.delivered), self.in_use, strict=True):
            v, empty = plan.v.copy(), switches.places[~used]
            if (v[empty] > problem.lower[empty]).any():
                v[empty] = problem.lower[empty]
                other = PathPlan(problem, self.paths, self.units, v)
                plan = plan if plan.beats(other) else other
        return plan
