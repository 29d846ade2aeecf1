"""List the paths that some set-ups and deliveries leave open."""

import numpy as np

from perishlot.formulations.common.instance import Flags, Floats, Integers
from perishlot.solvers.daily.limits import totals
from perishlot.solvers.daily.paths import (
    LEFT,
    LOST,
    SOLD,
    WRITTEN_OFF,
    Paths,
    figures,
    limit_terms,
)
from perishlot.solvers.daily.plan import Plan
from perishlot.solvers.daily.setting import Setting

# Steep decay can call for more on one path than a policy can state.
_MOST_UNITS = 1e24


def open_paths(
    setting: Setting, rows: Integers, set_up: Flags, delivered: Flags, fresher: Flags | None = None
) -> Paths:
    """Every path of these rows of demand, and of the vendor alone, that an optimum may need.

    `fresher` are deliveries past which an earlier one carries only the rest of a case.
    """
    n, shipments = setting.network, _shipments(setting, rows, set_up, delivered, setting.window)
    place, day = np.nonzero((setting.shippable[rows] > 0) & setting.may_lose[rows, None])
    lost = Paths.of(product=n.product[rows[place]], row=rows[place], end=day, fate=LOST)
    parts = [lost, _sales(setting, shipments, fresher), own_paths(setting, rows)]
    if not setting.is_plain:
        parts.append(_leftovers(setting, shipments, set_up))
    return Paths.joined(parts)


def cheapest_leftovers(setting: Setting) -> Paths:
    """The vendor's unsold paths, but for those that store a batch before they ship it."""
    rows, set_up = np.arange(len(setting.reach)), setting.may_set_up
    return _leftovers(setting, _shipments(setting, rows, set_up, setting.may_leave, 1), set_up)


def own_paths(setting: Setting, rows: Integers) -> Paths:
    """The paths of what these rows hold, or have on the road, at the start."""
    n, opening = setting.network, setting.opening
    lots = _opening_lots(setting, np.flatnonzero(np.isin(opening.row, rows)))
    last_day = np.minimum(opening.last_day[lots.opening_lot], n.days - 1)
    lot, nights = np.nonzero(lots.start[:, None] + np.arange(n.days) <= last_day[:, None])
    sales = lots.take(lot).changed(buyer_nights=nights, end=lots.start[lot] + nights, fate=SOLD)
    return Paths.joined([sales.take(n.demand[sales.row, sales.end] > 0), _unsold(setting, lots)])


def shortlist(setting: Setting, paths: Paths, prices: Floats, count: int) -> Paths:
    """Keep so many batches for each sale and delivery, by cost at these prices of the limits."""
    choice = sale_of(setting, paths) * setting.window + paths.buyer_nights
    choice[(paths.fate != SOLD) | ~paths.is_made] = -1
    return _cheapest(setting, paths, choice, prices, count)


def cheapest_plan(
    setting: Setting, set_up: Flags, delivered: Flags, prices: Floats, fresher: Flags | None
) -> Plan:
    """Each sale on its cheapest path. Unless the setting is plain, this is only an estimate."""
    paths = open_paths(setting, np.arange(len(setting.reach)), set_up, delivered, fresher)
    paths = paths.take(paths.meets_demand & (paths.opening_lot < 0))
    demand = setting.opening.net_demand.ravel()[sale_of(setting, paths)]
    paths = paths.take(demand <= _MOST_UNITS * figures(setting, paths).ended)
    paths = _cheapest(setting, paths, sale_of(setting, paths), prices, 1)
    demand = setting.opening.net_demand.ravel()[sale_of(setting, paths)]
    units = demand / np.maximum(figures(setting, paths).ended, 1e-100)
    return Plan(setting, paths, units, set_up, delivered).trimmed()


def _cheapest(setting: Setting, paths: Paths, group: Integers, prices: Floats, most: int) -> Paths:
    """So many paths of each group, and all that are in none."""
    ranked, sale = np.flatnonzero(group >= 0), group[group >= 0]
    if np.bincount(sale).max(initial=0) <= most:
        return paths
    unit = figures(setting, paths)
    cost = unit.cost
    if prices.any():
        path, row, amount = limit_terms(setting, paths, unit)
        cost = cost + totals(path, amount * prices[row], len(cost))
    order = np.lexsort(((cost / np.maximum(unit.ended, 1e-100))[ranked], sale))
    rank = np.arange(len(order)) - np.searchsorted(sale[order], sale[order])
    kept = np.ones(len(cost), dtype=bool)
    kept[ranked[order[rank >= most]]] = False
    return paths.take(kept)


def sale_of(setting: Setting, paths: Paths) -> Integers:
    """The place in `Network.demand.flat` at which each path ends."""
    days = setting.network.days
    return paths.row * days + paths.end % days


def _opening_lots(setting: Setting, lots: Integers) -> Paths:
    opening, day = setting.opening, setting.opening.day[lots]
    product, row = opening.product[lots], opening.row[lots]
    return Paths.of(product=product, row=row, opening_lot=lots, start=day, end=day)


def _shipments(
    setting: Setting, rows: Integers, set_up: Flags, delivered: Flags, window: int
) -> Paths:
    """Paths as far as the buyer's door."""
    n, opening = setting.network, setting.opening
    place, leaves = np.nonzero(delivered[n.buyer[rows]])
    row = rows[place]
    product, arrives = n.product[row], leaves + n.transit_time[n.buyer[row]]
    doors = Paths.of(product=product, row=row, leaves=leaves, end=arrives)

    stays = np.arange(min(window, n.days))
    made = leaves[:, None] - stays
    usable = set_up[product[:, None], made % n.days] & (n.repeat | (made >= 0))
    door, nights = np.nonzero(usable & (stays < setting.reach[row, None]))
    fresh = doors.take(door).changed(start=leaves[door] - nights, vendor_nights=nights)

    vendors = slice(opening.vendor_count)
    usable = opening.product[vendors] == product[:, None]
    door, lot = np.nonzero(usable & (arrives[:, None] <= opening.last_day[vendors]))
    old = doors.take(door).changed(opening_lot=lot, vendor_nights=leaves[door])
    return Paths.joined([fresh, old])


def _last_day(setting: Setting, paths: Paths) -> Integers:
    """The last day on which each path's units may be sold."""
    of_lots = np.r_[setting.opening.last_day, 0][paths.opening_lot]
    made = paths.start + setting.network.shelf_life[paths.product] - 1
    return np.where(paths.opening_lot < 0, made, of_lots)


def _sales(setting: Setting, shipments: Paths, fresher: Flags | None) -> Paths:
    n = setting.network
    stays = np.arange(min(setting.window, n.days))
    longest = np.minimum(
        _last_day(setting, shipments) - shipments.end, setting.window - 1 - shipments.vendor_nights
    )
    if not n.repeat:
        longest = np.minimum(longest, n.days - 1 - shipments.end)
    if fresher is not None:
        passed = np.cumsum(np.hstack([fresher, fresher & n.repeat]), axis=1)
        day = np.arange(n.days)[:, None]
        passed = passed[:, day + stays] - passed[:, day]
        waits = np.array([np.sum(passed <= most, axis=2) - 1 for most in (0, 1)])
        in_cases = (setting.case_size[shipments.row] > 0).astype(np.int64)
        longest = np.minimum(longest, waits[in_cases, n.buyer[shipments.row], shipments.leaves])
    shipment, nights = np.nonzero(stays <= longest[:, None])
    day = shipments.end[shipment] + nights
    wanted = setting.shippable[shipments.row[shipment], day % n.days] > 0
    sales = shipments.take(shipment[wanted])
    return sales.changed(buyer_nights=nights[wanted], end=day[wanted], fate=SOLD)


def _unsold(setting: Setting, arrivals: Paths) -> Paths:
    """Write units off where they are at once, or keep them to the end. Between, both cost more."""
    n = setting.network
    lasting = arrivals.take((_last_day(setting, arrivals) >= n.days) & (not n.repeat))
    nights, at_vendor = n.days - lasting.end, lasting.row < 0
    left = lasting.changed(
        vendor_nights=lasting.vendor_nights + nights * at_vendor,
        buyer_nights=nights * ~at_vendor,
        end=n.days,
        fate=LEFT,
    )
    return Paths.joined([arrivals.changed(fate=WRITTEN_OFF), left])


def _leftovers(setting: Setting, shipments: Paths, set_up: Flags) -> Paths:
    """A surplus is made only to fill a case, reach a lower limit, or dilute the share of waste."""
    product, day = np.nonzero(set_up)
    batches = Paths.of(product=product, start=day, end=day)
    lots = _opening_lots(setting, np.arange(setting.opening.vendor_count))
    unsold = _unsold(setting, Paths.joined([shipments, batches, lots]))
    if setting.limits.wants_surplus.any():
        return unsold
    fills_case = (unsold.row >= 0) & (setting.case_size[unsold.row] > 0)
    dilutes = figures(setting, unsold).waste < setting.limits.share
    return unsold.take(~unsold.is_made | fills_case | dilutes)
