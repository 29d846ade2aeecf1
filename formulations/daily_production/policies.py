"""Fitting a given policy to an instance, and a first policy for solvers."""

import numpy as np

from perishlot.base.errors import InputError
from perishlot.formulations.common.limits import FEASIBILITY_TOLERANCE
from perishlot.formulations.daily_production.decisions import Decisions, age_entries
from perishlot.formulations.daily_production.flows import play
from perishlot.formulations.daily_production.instance import DailyProduction, Policy
from perishlot.formulations.daily_production.network import Network

_BY_DAY = {
    "production": "products",
    "lots": "demand",
    "write_offs": "demand",
    "vendor_write_offs": "products",
    "lost_sales": "demand",
}
_CARRIED = {"carried_stock": "demand", "vendor_carried_stock": "products"}
_ENTRIES = {"lot_ages": "demand", "empty_deliveries": "buyers", "empty_setups": "products"}


def fit(instance: DailyProduction, policy: Policy) -> Policy:
    """Check that every key has the instance's rows and days."""
    days = instance.horizon.days
    for key, table in (_BY_DAY | _CARRIED).items():
        if (lines := policy[key]) is None:
            continue
        rows = instance.rows(table)
        if len(lines) != len(rows):
            raise InputError(f"{key}: has {len(lines):,} entries for {len(rows):,} rows of {table}")
        if key in _CARRIED and not instance.horizon.repeat:
            raise InputError(f"{key}: is only for a horizon that repeats")
        if key in _BY_DAY and set(map(len, lines)) != {days}:
            row = next(row for row, line in enumerate(lines) if len(line) != days)
            raise InputError(
                f"{key}: has {len(lines[row]):,} values for the {days} days of {rows[row].name}"
            )
    for key, table in _ENTRIES.items():
        count = len(instance.rows(table))
        for entry in policy[key] or ():
            if entry[0] >= count or entry[1] >= days:
                raise InputError(
                    f"{key}: {list(entry)} is outside the {count:,} rows of {table} or the "
                    f"{days} days, which count from 0"
                )
    _check_ages(instance, policy)
    return policy


def _check_ages(instance: DailyProduction, policy: Policy) -> None:
    aged: dict[tuple[int, int], float] = {}
    for row, day, _, units in policy.lot_ages or ():
        aged[row, day] = total = aged.get((row, day), 0) + units
        if total > policy.lots[row][day] * (1 + FEASIBILITY_TOLERANCE):
            raise InputError(
                f"lot_ages: gives ages to {total:g} units of {instance.demand[row].name} on "
                f"{instance.labels('days')[day]}, but the lot is {policy.lots[row][day]:g}"
            )


def start(instance: DailyProduction) -> Policy:
    """Serve what opening stock leaves from the latest delivery, made on the day that it leaves."""
    n = Network.of(instance)
    needed = np.zeros_like(n.demand)
    unmet = play(n, Decisions(np.zeros_like(n.setup_cost), needed)).buyers.short
    transit, days = n.transit_time[n.buyer, None], np.arange(n.days)
    for wait in range(n.days):
        leaving = days - transit - wait
        usable = (n.repeat | (leaving >= 0)) & (wait <= n.oldest_leaving[:, None])
        leaving %= n.days
        arriving = n.road_survival * n.survival**wait
        usable &= n.may_leave[n.buyer[:, None], leaving] & (arriving > 1e-6)[:, None]
        row, day = np.nonzero(usable & (unmet > 0))
        needed[row, leaving[row, day]] += unmet[row, day] / arriving[row]
        unmet[row, day] = 0
    case = n.case_size[n.product, None]
    lots = np.where(case > 0, case * np.ceil(needed / np.where(case > 0, case, 1)), needed)
    spare = np.zeros_like(lots)
    if n.repeat:  # Or else the rest of each last case would pile up.
        left_over = np.maximum(lots - needed, 0) * n.road_survival[:, None]
        np.put_along_axis(spare, n.arrival_day[n.buyer], left_over, axis=1)
    fresh = age_entries(lots[:, :, None]) if n.vendor_opening_stock.any() else None
    return Decisions(n.by_product(lots), lots, lot_ages=fresh, write_offs=spare).policy()
