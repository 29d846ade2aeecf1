"""Inequalities that change no plan's cost, and make the relaxation tight.

Each sale is traced to the lot that brought it and the batch that made it. It then needs as large
a share of that delivery and set-up as it is of the day's demand, as in facility location.
"""

import itertools
from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyomo.environ as pyo

from perishlot.formulations.common.formulation import Model
from perishlot.formulations.daily_production.cohorts import Cell, Cohorts
from perishlot.formulations.daily_production.stock_modelling import Cells, constraints

_MOST_PATHS = 300_000


def paths(cohorts: Cohorts) -> Iterator[tuple[Cell, int, Cell]]:
    """Each part of a lot, a number of days on the shelf, and the sale that it could then make."""
    demand, deepest = cohorts.network.demand.tolist(), _deepest_age(cohorts)
    for leaving in cohorts.leaving:
        row, product = leaving[0], cohorts.product[leaving[0]]
        oldest = min(cohorts.last_age[product] - (not cohorts.expires[product]), deepest)
        sale: Cell | None = cohorts.arrival(leaving)
        wait = 0
        while sale and sale[2] <= oldest:
            if demand[row][sale[1]]:
                yield leaving, wait, sale
            sale, wait = cohorts.later(sale, product), wait + 1


def _deepest_age(cohorts: Cohorts) -> int:
    """The greatest age at which sales can be traced before the paths grow too many."""
    arriving = Counter(cohorts.arrival(leaving)[2] for leaving in cohorts.leaving)
    n, on_shelves, count = cohorts.network, 0, 0
    # A plan seldom sells what is older than its cycle, or than a month.
    useful = min(max(n.days, 7), 30) if n.repeat else 30
    for age in range(useful + 1):
        on_shelves += arriving[age]
        count += on_shelves
        if count > _MOST_PATHS:
            return age - 1
    return useful


def add_tracing(model: Model, cohorts: Cohorts, shipped: Cells, sold: Cells) -> None:
    """`traced[buyer, product, day of leaving, age, days on the shelf]` is in units on arrival."""
    n, names, every_path = cohorts.network, shipped.names, list(paths(cohorts))
    demand, survival, road = n.demand.tolist(), n.survival.tolist(), n.road_survival.tolist()
    model.tracing = block = pyo.Block()
    indices = [(*names[row], day, age, wait) for (row, day, age), wait, _ in every_path]
    block.traced = pyo.Var(pyo.Set(initialize=indices), within=pyo.NonNegativeReals)
    of_lot: dict[Cell, list[Any]] = defaultdict(list)
    of_sale: dict[Cell, list[Any]] = defaultdict(list)
    by_delivery: dict[Cell, list[Any]] = defaultdict(list)
    shelved: dict[tuple[int, int], list[Any]] = defaultdict(list)
    for (leaving, wait, sale), traced in zip(every_path, block.traced.values(), strict=True):
        row, day, _ = leaving
        on_the_day = survival[row] ** wait * traced
        of_lot[leaving].append(traced)
        of_sale[sale].append(on_the_day)
        by_delivery[row, day, sale[1]].append(on_the_day)
        if wait:
            shelved[row, (sale[1] - wait) % n.days].append(traced)
            shelved[row, sale[1]].append(-(survival[row] ** wait) * traced)

    products = list(range(len(cohorts.expires)))
    never_made = cohorts.descendants(cohorts.vendor_opening, products)
    never_shipped = cohorts.descendants(cohorts.opening, cohorts.product)
    within_lot, has_source, needs_setup, needs_delivery = {}, {}, {}, {}
    for cell, parts in of_lot.items():
        row, day, age = cell
        within_lot[*names[row], day, age] = sum(parts) <= road[row] * shipped.parts[cell]
    for cell, parts in of_sale.items():
        row, day, age = cell
        has_source[*names[row], day, age] = sold.parts[cell] <= sum(parts) + never_shipped[cell]
        if (cohorts.product[row], day, age) not in never_made:
            set_up = model.set_up[names[row][1], (day - age) % n.days]
            needs_setup[*names[row], day, age] = sum(parts) <= demand[row][day] * set_up
    for (row, leaves, day), parts in by_delivery.items():
        delivered = model.delivered[names[row][0], leaves]
        needs_delivery[*names[row], leaves, day] = sum(parts) <= demand[row][day] * delivered
    constraints(block, "within_lot", within_lot)
    constraints(block, "has_source", has_source)
    constraints(block, "needs_setup", needs_setup)
    constraints(block, "needs_delivery", needs_delivery)
    _add_waiting(model, cohorts, shelved)


def _add_waiting(model: Model, cohorts: Cohorts, shelved: dict[tuple[int, int], list[Any]]) -> None:
    """Traced units stay in stock until they are sold, and are not written off on the way."""
    n, block = cohorts.network, model.tracing
    # Elsewhere a write-off costs more than the holding that it saves, and these rows only weigh.
    tempting = n.deterioration_cost < n.holding_cost * np.array(cohorts.last_age)[n.product]
    rows = {name: row for row, name in enumerate(model.demand) if tempting[row]}
    block.tempted = pyo.Set(initialize=list(rows), dimen=2)
    block.waiting = waiting = pyo.Var(block.tempted, model.days, within=pyo.NonNegativeReals)
    balance, in_stock = {}, {}
    for (name, row), day in itertools.product(rows.items(), model.days):
        earlier = waiting[*name, (day - 1) % n.days] if day or n.repeat else 0
        change = sum(shelved[row, day])
        balance[*name, day] = waiting[*name, day] == float(n.survival[row]) * earlier + change
        in_stock[*name, day] = waiting[*name, day] <= model.buyer_stock[*name, day]
    constraints(block, "balance", balance)
    constraints(block, "in_stock", in_stock)
