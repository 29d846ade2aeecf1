"""Tiny instances with every feature, with limits and additions that bind."""

from functools import partial

import numpy as np
import pyomo.environ as pyo

import perishlot
from perishlot.formulations.daily_production.rules import Rules
from perishlot.solvers.daily import problem
from perishlot.solvers.daily.parameters import DailyParameters
from perishlot.solvers.daily.relaxation import Relaxation
from perishlot.solvers.daily.surrogates import without_floors
from perishlot.solvers.daily.volume import Volume
from perishlot.solvers.deadline import Deadline
from perishlot.solvers.exact.daily_production.additions import Additions
from perishlot.solvers.exact.daily_production.links import with_implied_rows
from perishlot.solvers.extension.building import find_extension
from tests.formulations.daily_production.samples import random_instance

UPPER = [
    *("utilization", "batch_size", "load", "day_load", "supply", "waste", "product_waste"),
    *("deterioration_share", "unmet_demand", "vendor_stock", "buyer_stock"),
    *("setups", "deliveries", "day_deliveries", "total_deliveries"),
]
LOWER = [
    *("fill_rate", "batch_size", "load", "day_load", "utilization", "supply"),
    *("buyer_stock", "vendor_stock"),
    *("setups", "deliveries", "day_deliveries", "total_deliveries"),
]
LIMITS = [f"max_{name}" for name in UPPER] + [f"min_{name}" for name in LOWER]


def limited_instance(seed):
    """Each seed takes the next kind of limit, a little inside what the free optimum has."""
    rng = np.random.default_rng(seed)
    instance = random_instance(rng, int(rng.integers(2, 6)), int(rng.integers(1, 3)))
    changes = {}
    for product in instance.products:
        key = f"products.{product.name}"
        if rng.random() < 0.5:
            changes[f"{key}.production_rate"] = rng.uniform(80, 300)
        if rng.random() < 0.2:
            changes[f"{key}.lost_sale_cost"] = None
    instance = instance.with_values(changes)
    names = [*LIMITS, None, None, None, None]
    names = [names[seed % len(names)], names[rng.integers(len(names))] if seed % 3 == 0 else None]
    if not any(names) or not (free := perishlot.solve(instance, "exact", gap=0.05)).feasible:
        return instance
    return instance.with_values(
        {f"limits.{name}": _inside(name, free.quantities[name[4:]]) for name in names if name}
    )


def _inside(name, values):
    values, counts = np.ravel(values), name.endswith(("setups", "deliveries"))
    if name.startswith("max_"):
        return max(int(values.max()) - 1, 1) if counts else float(0.8 * values.max())
    if counts:
        return int(values.min()) + 1
    least = float(values[values > 0].min()) if values.any() else 0.1
    return (
        min(1.3 * least, (1 + least) / 2)
        if name[4:] in ("fill_rate", "utilization")
        else 1.3 * least
    )


AMOUNTS = [
    *("set_up", "production", "delivered", "lots", "lost_sales", "write_offs", "buyer_stock"),
    *("vendor_stock", "vendor_write_offs", "load", "day_load", "waste", "buyer_cost"),
]


def random_addition(instance, rng):
    """Rows of any sign that a plain plan nearly meets, some with a way out, and new costs."""
    start, rows = perishlot.build(instance), []
    for _ in range(rng.integers(1, 4)):
        terms = []
        for name in rng.choice(AMOUNTS, rng.integers(1, 4)):
            entries = start.component(name)
            size = max(1, *(each.value for each in entries.values()))
            weight, share = rng.choice([1, -1]) * rng.uniform(0.5, 2) / size, rng.choice([0.3, 1])
            terms += [(name, index, weight) for index in entries if rng.random() < share]
        value = sum(weight * start.component(name)[index].value for name, index, weight in terms)
        rows.append((terms, value - rng.uniform(0, 0.5), rng.integers(4), rng.uniform(1, 60)))
    name = rng.choice(AMOUNTS[:9])
    costs = rng.uniform(0, 0.5, len(start.component(name))) * (rng.random() < 0.5)

    def extend(m):
        m.rows = pyo.ConstraintList()
        m.objective.expr += sum(map(lambda cost, x: cost * x, costs, m.component(name).values()))
        for place, (terms, side, kind, price) in enumerate(rows):
            way_out = 0
            if kind or not terms:
                way_out = pyo.Var(
                    within=[pyo.Binary, pyo.NonNegativeReals, pyo.NonNegativeIntegers][kind - 1]
                )
                m.add_component(f"way_out_{place}", way_out)
                m.objective.expr += price * way_out
            total = sum(weight * m.component(name)[index] for name, index, weight in terms)
            m.rows.add(total <= side + way_out)

    return extend


def by_tree(monkeypatch):
    """Make the search treat a small problem as it would a large one."""
    monkeypatch.setattr(problem, "DailyParameters", partial(DailyParameters, few_paths=0))


def lagrangian_bounds(instance, best, extend=None, parameters=None, rounds=1):
    """At the root, and with the set-ups of an optimal result."""
    rules, set_up = Rules(instance), np.array(best.policy.production) > 0
    if extend:
        Additions(rules, find_extension(instance, extend))
    for place in best.policy.empty_setups or ():
        set_up[place] = True
    relaxation = Relaxation(
        without_floors(problem.DailyProblem(with_implied_rows(rules), parameters))
    )
    priced = relaxation.is_priced
    ascend = (Deadline(None), np.inf, best.objective + 0.1 * abs(best.objective), rounds)
    root = Volume(relaxation).ascend(*ascend)
    optimal = root.domain.fixed(rules.set_up.places, set_up)
    bounds = [root.bound, root.moved_to(optimal, as_leaf=True).ascend(*ascend).bound]
    # The bound holds for any multipliers, and not only for those that the ascent reaches.
    rng = np.random.default_rng(0)
    for _ in range(10):
        root.multipliers = root.multipliers * rng.lognormal(0, 1, len(root.multipliers))
        root.multipliers[: len(priced)] += priced * rng.exponential(0.02, len(priced))
        bounds += [root.moved_to(each).bound for each in (optimal, root.domain)]
    return bounds if relaxation.is_valid else (-np.inf,)
