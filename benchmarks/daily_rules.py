"""Rules that a user might add to a week of daily production, sized for a dairy with 40 shops."""

from collections.abc import Callable
from typing import Any

import pyomo.environ as pyo

from perishlot.constraints import emissions_tax, freight


def safety_stock(m: Any) -> None:
    for (*_, day), stock in m.buyer_stock.items():
        stock.setlb(5 * (day > 0))


def peak_charge(m: Any) -> None:
    m.peak = pyo.Var()
    m.below_peak = pyo.Constraint(m.days, rule=lambda m, t: m.day_load[t] <= m.peak)
    m.objective.expr += 0.1 * m.peak


def never_two_days_running(m: Any) -> None:
    m.apart = pyo.Constraint(
        m.buyers,
        list(m.days)[1:],
        rule=lambda m, b, t: m.delivered[b, t - 1] + m.delivered[b, t] <= 1,
    )


def dock_opening_fee(m: Any) -> None:
    m.opened = pyo.Var(m.days, domain=pyo.Binary)
    m.dock = pyo.Constraint(m.days, rule=lambda m, t: m.day_load[t] <= 1e6 * m.opened[t])
    m.objective.expr += 150 * sum(m.opened.values())


def neighbours_together(m: Any) -> None:
    pairs = list(zip(list(m.buyers)[:20:2], list(m.buyers)[1::2], strict=False))
    m.together = pyo.Constraint(
        pairs, m.days, rule=lambda m, a, b, t: m.delivered[a, t] == m.delivered[b, t]
    )


def second_dock(m: Any) -> None:
    m.second = pyo.Var(domain=pyo.Binary)
    m.docks = pyo.Constraint(m.days, rule=lambda m, t: m.day_load[t] <= 2200 + 1e4 * m.second)
    m.objective.expr += 1500 * m.second


def overtime(m: Any) -> None:
    m.late = pyo.Var(m.days, domain=pyo.NonNegativeReals)
    m.shift = pyo.Constraint(m.days, rule=lambda m, t: sum(m.production[:, t]) <= 4000 + m.late[t])
    m.objective.expr += 0.15 * sum(m.late.values())


def small_order_fee(m: Any) -> None:
    m.small = pyo.Var(m.buyers, m.days, domain=pyo.Binary)
    m.free = pyo.Constraint(
        m.buyers, m.days, rule=lambda m, *k: m.load[k] >= 250 * (m.delivered[k] - m.small[k])
    )
    m.objective.expr += 15 * sum(m.small.values())


def least_lot(m: Any) -> None:
    m.ordered = pyo.Var(lots := m.lots.index_set(), domain=pyo.Binary)
    m.most = pyo.Constraint(lots, rule=lambda m, *k: m.lots[k] <= 2000 * m.ordered[k])
    m.least = pyo.Constraint(lots, rule=lambda m, *k: m.lots[k] >= 36 * m.ordered[k])


def congestion(m: Any) -> None:
    """The one rule that is not linear."""
    m.objective.expr += 2e-5 * sum(load**2 for load in m.day_load.values())


_FUNCTIONS = (
    safety_stock,
    peak_charge,
    never_two_days_running,
    dock_opening_fee,
    neighbours_together,
    second_dock,
    overtime,
    small_order_fee,
    least_lot,
    congestion,
)
RULES: dict[str, Callable[[Any], object]] = {each.__name__: each for each in _FUNCTIONS} | {
    "freight": freight(capacity=300, price=6),
    "emissions_tax": emissions_tax(0.1, per_delivery=40, per_cycle=300, per_unit_wasted=2),
}
