"""Fitting a given policy to an instance, and a first policy for solvers."""

import numpy as np

from perishlot.base.errors import InputError
from perishlot.formulations.common.limits import FEASIBILITY_TOLERANCE
from perishlot.formulations.daily_production.decisions import Decisions, age_entries
from perishlot.formulations.daily_production.flows import play
from perishlot.formulations.daily_production.instance import ENTRIES, LISTS, DailyProduction, Policy
from perishlot.formulations.daily_production.network import Network


def fit(instance: DailyProduction, policy: Policy) -> Policy:
    """Check that every key has the instance's rows and days."""
    days = instance.horizon.days
    for key, table in LISTS.items():
        if (lines := policy[key]) is None:
            continue
        rows = instance.rows(table)
        if len(lines) != len(rows):
            raise InputError(f"{key}: has {len(lines):,} entries for {len(rows):,} rows of {table}")
        is_stock = key.endswith("carried_stock")
        if is_stock and not instance.horizon.repeat:
            raise InputError(f"{key}: is only for a horizon that repeats")
        if not is_stock and set(map(len, lines)) != {days}:
            row = next(row for row, line in enumerate(lines) if len(line) != days)
            raise InputError(
                f"{key}: has {len(lines[row]):,} values for the {days} days of {rows[row].name}"
            )
    for key, table in ENTRIES.items():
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


def simplify(instance: DailyProduction, policy: Policy) -> Policy:
    """The policy without what a solver may add at no cost.

    That is a delivery or set-up with nothing in it, and units that are written off as they come in.
    """
    n = Network.of(instance)
    plan = Decisions.of(policy)._replace(empty_deliveries=None, empty_setups=None)
    if plan.write_offs is not None:
        flows, arrival = play(n, plan), n.arrival_day[n.buyer]
        landed = plan.lots * n.road_survival[:, None]
        spare = np.minimum(np.take_along_axis(plan.write_offs, arrival, axis=1), landed)
        spare[n.case_size[n.product] > 0] = 0
        share, write_offs = 1 - spare / np.where(landed > 0, landed, 1), np.empty_like(spare)
        np.put_along_axis(write_offs, arrival, spare, axis=1)
        if plan.lot_ages is not None:
            plan.lot_ages[:, 3] *= share[*plan.lot_ages[:, :2].astype(int).T]
        plan = plan._replace(
            lots=plan.lots * share,
            write_offs=plan.write_offs - write_offs,
            vendor_write_offs=flows.vendor.written_off + n.by_product(plan.lots * (1 - share)),
        )
    if plan.vendor_write_offs is not None:
        spare = np.minimum(plan.vendor_write_offs, plan.production)
        plan = plan._replace(
            production=plan.production - spare, vendor_write_offs=plan.vendor_write_offs - spare
        )
    return plan.policy()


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
