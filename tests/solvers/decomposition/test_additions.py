"""Everyday additions against every policy of a small instance, priced without Pyomo."""

import itertools
from functools import cache
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest

import perishlot
from benchmarks import additions
from benchmarks.chains import random_chain, random_line, random_nonstop
from perishlot.formulations.registry import formulation_of
from tests.support import ROOT

ROWS = 5
FIGURES = ("lot_size", "interval", "waste_rate")


def only_if(met):
    return np.where(met, 0, np.inf)


def unbounded_size(m):
    m.size = pyo.Var()
    m.takes = pyo.Constraint(additions.rows(m), rule=lambda m, i: m.lot_size[i] <= m.size)
    m.objective.expr += 2 * m.size


def shortest_interval(m):
    m.least = pyo.Var(bounds=(0, 1))
    m.waits = pyo.Constraint(additions.rows(m), rule=lambda m, i: m.least <= m.interval[i])
    m.objective.expr -= 9e4 * m.least


def tiers(m):
    rows = additions.rows(m)
    m.tier = pyo.Var(rows, range(3), bounds=lambda m, i, k: (0, (900, 700, 1e5)[k]))
    m.adds_up = pyo.Constraint(rows, rule=lambda m, i: sum(m.tier[i, :]) == m.lot_size[i])
    m.objective.expr += sum((0.1, 0.5, 2)[k] * m.tier[i, k] for i, k in m.tier)


def two_vehicles(m):
    rows = additions.rows(m)
    m.vans, m.lorries = (pyo.Var(rows, domain=pyo.Integers, bounds=(0, 20)) for _ in range(2))
    m.fits = pyo.Constraint(
        rows, rule=lambda m, i: m.lot_size[i] <= 500 * m.vans[i] + 1300 * m.lorries[i]
    )
    m.objective.expr += sum((30 * m.vans[i] + 65 * m.lorries[i]) / m.interval[i] for i in rows)


def taxed_above(m):
    m.objective.expr += pyo.Expr_if(m.delivery_rate <= 75, 0, 40 * m.delivery_rate)


def fewest_large(m):
    rows = additions.rows(m)
    m.is_large = pyo.Var(rows, domain=pyo.Binary)
    m.small = pyo.Constraint(rows, rule=lambda m, i: m.lot_size[i] <= 1500 + 1e4 * m.is_large[i])
    m.few = pyo.Constraint(expr=sum(m.is_large.values()) <= 2)


def among_definitions(m):
    m.definitions.dock = pyo.Constraint(expr=sum(m.lot_size.values()) <= 1100 * ROWS)


def cheapest_fleet(q):
    lorries = np.arange(9)[:, None, None]
    return (65 * lorries + 30 * np.ceil(np.maximum(q - 1300 * lorries, 0) / 500)).min(axis=0)


# What each adds to the cost, from the lots q and intervals t [policy, row] and the waste w.
COSTS = {
    additions.pallets: lambda q, t, w: (12 * np.ceil(q / 400) / t).sum(1),
    additions.discount: lambda q, t, w: -600 * (q >= 2000).sum(1),
    additions.credit: lambda q, t, w: (6e4 * np.maximum(t - 15 / 365, 0) ** 2 / t).sum(1),
    additions.emissions: lambda q, t, w: only_if(40 * (1 / t).sum(1) + 2 * w <= 920 * ROWS),
    additions.dock: lambda q, t, w: only_if(q.sum(1) <= 1100 * ROWS),
    additions.regions: lambda q, t, w: only_if((1 / t <= 10 + np.arange(5)).all(1)),
    additions.vans: lambda q, t, w: (45 * np.ceil(q / 1500) / t).sum(1),
    additions.habit: lambda q, t, w: 2e4 * np.abs(t - 21 / 365).sum(1),
    additions.tariff: lambda q, t, w: np.interp(
        q, [0, 1000, 1800, 2500, 6e4], [0, 900, 1000, 1900, 2e4]
    ).sum(1),
    additions.overflow: lambda q, t, w: (
        0.1 * (spill := np.maximum(q - 1500, 0).sum(1)) + only_if(spill <= 100 * ROWS)
    ),
    additions.trucks: lambda q, t, w: 4000 * np.ceil((1 / t).sum(1) / 60),
    additions.truck_size: lambda q, t, w: 0.3 * ROWS * q.max(1),
    unbounded_size: lambda q, t, w: 2 * q.max(1),
    shortest_interval: lambda q, t, w: -9e4 * t.min(1),
    tiers: lambda q, t, w: np.interp(q, [0, 900, 1600, 11_600], [0, 90, 440, 20_440]).sum(1),
    two_vehicles: lambda q, t, w: (cheapest_fleet(q) / t).sum(1),
    taxed_above: lambda q, t, w: np.where((rate := (1 / t).sum(1)) <= 75, 0, 40 * rate),
    fewest_large: lambda q, t, w: only_if((q > 1500).sum(1) <= 2),
    among_definitions: lambda q, t, w: only_if(q.sum(1) <= 1100 * ROWS),
}
MAKERS = {"batch": random_chain, "line": random_line, "nonstop": random_nonstop}


@cache
def listed(model):
    """An instance on whole days, and the cost, lots, intervals and waste of all its policies."""
    first, last = (18, 22) if model == "nonstop" else (36, 42)
    span = {"schedule.min_cycle_time": f"{first} days", "schedule.max_cycle_time": f"{last} days"}
    instance, days = MAKERS[model](ROWS, 1).with_values(span), range(first, last + 1)
    if model == "nonstop":
        policies = [
            {"intervals": np.divide(each, 365)} for each in itertools.product(days, repeat=ROWS)
        ]
    else:
        instance = instance.with_values({"schedule.max_deliveries": 4})
        policies = [
            {"cycle_time": cycle / 365, "deliveries": counts}
            for cycle in days
            for counts in itertools.product(
                [n for n in (1, 2, 3, 4) if cycle % n == 0], repeat=ROWS
            )
        ]
    formulation = formulation_of(instance)
    priced = [formulation.evaluate(instance, formulation.accept(instance, p)) for p in policies]
    figures = ([each.quantities[name] for each in priced] for name in ("total_cost", *FIGURES))
    return instance, *map(np.array, figures)


@pytest.mark.parametrize("model", MAKERS)
@pytest.mark.parametrize("addition", COSTS, ids=lambda each: each.__name__)
def test_it_proves_the_best_of_all_policies(addition, model):
    instance, costs, *figures = listed(model)
    best = (costs + COSTS[addition](*figures)).min()
    result = perishlot.solve(instance, "highs", extend=addition)
    assert result.status == ("optimal" if best < np.inf else "infeasible")
    if best < np.inf:
        assert result.bound <= best * (1 + 1e-9)
        assert result.objective == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize("addition", COSTS, ids=lambda each: each.__name__)
def test_on_a_continuous_calendar_no_policy_of_whole_days_beats_its_proof(addition):
    instance, costs, *figures = listed("batch")
    free = instance.with_values({"schedule.calendar": "continuous"})
    result = perishlot.solve(free, "highs", extend=addition)
    assert result.status == "optimal"
    assert result.bound <= (costs + COSTS[addition](*figures)).min()
    lots, times, waste = (np.array([result.quantities[name]]) for name in FIGURES)
    # A plan that sits on a step may be on its good side only to rounding.
    nudges = itertools.product((1, 1 - 1e-8, 1 + 1e-8), repeat=2)
    added = [COSTS[addition](lots * a, times * b, waste)[0] for a, b in nudges]
    assert pytest.approx(result.objective, rel=1e-6) in list(
        result.quantities["total_cost"] + np.array(added)
    )


@pytest.mark.parametrize(
    ("addition", "in_days", "continuous"),
    [
        (additions.pallets, 259_397.36, 258_121.22),
        (additions.discount, 235_050.21, 234_780.35),
        (additions.credit, 250_361.76, 250_097.54),
        (additions.emissions, 247_693.21, 246_937.60),
        (additions.dock, 253_752.89, 253_205.16),
        (additions.regions, 249_202.42, 248_120.39),
    ],
    ids=lambda each: getattr(each, "__name__", ""),
)
def test_auto_proves_the_optima_of_twenty_buyers(addition, in_days, continuous):
    """They come from a separate implementation, but for pallets on a continuous calendar."""
    for calendar, cost in (("days", in_days), ("continuous", continuous)):
        path = Path(ROOT, "tests/interface/constraints/chain-20.json")
        chain = perishlot.load(path, {"schedule.calendar": calendar})
        result = perishlot.solve(chain, extend=addition)
        assert (result.status, result.solver) == ("optimal", "highs")
        assert result.objective == pytest.approx(cost, rel=1e-6)


@pytest.mark.parametrize(
    ("limit", "share"),
    [("max_delivery_rate", 0.8), ("max_vendor_stock", 0.8), ("min_vendor_cost", 1.1)],
)
@pytest.mark.parametrize("calendar", ["days", "continuous"])
def test_auto_proves_the_stated_limits_that_exact_leaves(calendar, limit, share):
    chain = random_chain(40, 2, calendar)
    free = perishlot.solve(chain)
    bound = share * free.quantities[limit[4:]]
    result = perishlot.solve(chain.with_values({f"limits.{limit}": bound}))
    assert (result.status, result.solver) == ("optimal", "highs")
    assert result.objective > free.objective
