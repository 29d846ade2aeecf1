"""Tiny instances with every feature, with limits and additions that bind."""

from collections import defaultdict
from functools import partial

import numpy as np
import pyomo.environ as pyo

import perishlot
from perishlot.formulations.daily_production.rules import Rules
from perishlot.solvers.daily import problem
from perishlot.solvers.daily.parameters import Ascent, DailyParameters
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


def random_switches(rng):
    """A large M ties some of the plan to integers, at either end of their ranges."""
    name = rng.choice(["lots", "load", "day_load", "delivered", "production", "set_up"])
    shared_by = rng.choice(["nothing", "member", "day", "all"])
    fee, least = (
        rng.uniform(0, 25),
        rng.choice([0, 0, 12]) * (name in ("lots", "load", "production")),
    )
    is_inverted, wants_deliveries, top = (
        rng.random() < 0.3,
        rng.random() < 0.2,
        rng.choice([1, 2.5]),
    )

    def extend(m):
        groups = defaultdict(list)
        for index, amount in m.component(name).items():
            index = np.atleast_1d(np.array(index, dtype=object)).tolist()
            key = {"nothing": index, "member": index[:1], "day": index[-1:], "all": []}[shared_by]
            groups[str(key)].append(amount)
        m.w, m.rows = pyo.Var(groups, within=pyo.Integers, bounds=(-0.5, top)), pyo.ConstraintList()
        for key, amounts in groups.items():
            switch = int(top) - m.w[key] if is_inverted else m.w[key]
            m.rows.add(sum(amounts) <= 900 * switch)
            m.rows.add(sum(amounts) >= least * switch)
            m.objective.expr += fee * switch
        if wants_deliveries:  # An empty one is then the way round the fee.
            m.rows.add(m.total_deliveries >= 4)

    return extend


def random_least_stocks(rng):
    """They rise and fall from day to day."""
    floors = rng.uniform(0, 30, 99) * (rng.random(99) < 0.6)

    def extend(m):
        stocks = [stock for (*_, day), stock in m.buyer_stock.items() if day > 0]
        m.least = pyo.Constraint(range(len(stocks)), rule=lambda _, k: stocks[k] >= floors[k])

    return extend


def by_tree(monkeypatch, **changes):
    """Make the search treat a small problem as it would a large one."""
    brief = Ascent(5, target=0.01, step=0.3)
    parameters = partial(DailyParameters, **{"few_paths": 0, "leaf": brief} | changes)
    monkeypatch.setattr(problem, "DailyParameters", parameters)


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
