"""Daily production as a Pyomo MILP, in the symbols of docs/models/daily-production.md.

An index holds a buyer `b`, a product `p`, a day `t` from 0 and an age `a`, in that order.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import pyomo.environ as pyo

from perishlot.formulations.common.formulation import Expression, Model
from perishlot.formulations.daily_production.caps import largest_amounts
from perishlot.formulations.daily_production.cohorts import Cell, Cohorts
from perishlot.formulations.daily_production.costs_modelling import add_costs
from perishlot.formulations.daily_production.instance import DailyProduction
from perishlot.formulations.daily_production.stock_modelling import (
    Cells,
    carry_over,
    constraints,
    declare_units,
)
from perishlot.formulations.daily_production.tracing import add_tracing
from perishlot.formulations.modelling.definitions import define


def build(instance: DailyProduction) -> Model:
    """Variables, stocks by age with their balances, quantities, constraints and the objective."""
    cohorts = Cohorts(instance)
    model = pyo.ConcreteModel(name=instance.model)
    # Pyomo reserves `load` for reading data into an abstract model, which this is not.
    model._Block_reserved_words = model._Block_reserved_words - {"load"}
    model.days = pyo.Set(initialize=range(instance.horizon.days))
    model.products = pyo.Set(initialize=instance.labels("products"))
    model.buyers = pyo.Set(initialize=instance.labels("buyers"))
    model.demand = pyo.Set(initialize=instance.subscripts("demand"), dimen=2)
    model.working = pyo.Param(
        model.days, initialize=dict(enumerate(map(int, cohorts.network.working)))
    )

    _add_decisions(model, instance, cohorts)
    shipped = Cells.add(model, "shipped", cohorts.leaving, instance.subscripts("demand"))
    _add_vendor_stock(model, instance, cohorts, shipped)
    sold = _add_buyer_stock(model, cohorts, shipped)
    _add_quantities(model, cohorts)
    add_costs(model, instance)
    _add_constraints(model, instance)
    add_tracing(model, cohorts, shipped, sold)
    model.objective = pyo.Objective(expr=model.total_cost, sense=pyo.minimize)
    declare_units(model, instance)
    return model


def _add_decisions(model: Model, instance: DailyProduction, cohorts: Cohorts) -> None:
    n, days = cohorts.network, model.days
    model.set_up = pyo.Var(model.products, days, within=pyo.Binary)
    model.production = pyo.Var(model.products, days, within=pyo.NonNegativeReals)
    model.delivered = pyo.Var(model.buyers, days, within=pyo.Binary)
    for (_, t), set_up in model.set_up.items():
        set_up.setub(model.working[t])
    for delivered, allowed in zip(model.delivered.values(), n.may_leave.flat, strict=True):
        delivered.setub(int(allowed))
    cased = {product.name for product in instance.products if product.case_size}
    model.cased = pyo.Set(initialize=[(b, p) for b, p in model.demand if p in cased], dimen=2)
    model.cases = pyo.Var(model.cased, days, within=pyo.NonNegativeIntegers)


def _add_vendor_stock(
    model: Model, instance: DailyProduction, cohorts: Cohorts, shipped: Cells
) -> None:
    names, places = instance.subscripts("products"), range(len(instance.products))
    keeping = [cell for cell in cohorts.at_vendor if cohorts.keeps(cell[0], cell[2])]
    kept = Cells.add(model, "vendor_kept", keeping, names)
    inflow = _starting_with(cohorts.vendor_opening)
    for p, t, a in cohorts.at_vendor:
        if a == 0 and model.working[t]:
            inflow[p, t, a].append(model.production[*names[p], t])
    carry_over(inflow, kept, cohorts, places, cohorts.network.vendor_survival)
    outflow = defaultdict(list)
    for (row, t, a), part in shipped.parts.items():
        outflow[cohorts.product[row], t, a].append(part)
    _add_balance(model, "vendor_", model.products, inflow, outflow, kept)
    by_day, lots = kept.by_day(), shipped.by_day()
    define(model, "vendor_stock", lambda *i: sum(by_day[i]), over=model.products * model.days)
    define(model, "lots", lambda *i: sum(lots[i]), over=model.demand * model.days)


def _add_buyer_stock(model: Model, cohorts: Cohorts, shipped: Cells) -> Cells:
    n, names, cells = cohorts.network, shipped.names, cohorts.at_buyers
    demand, road = n.demand.tolist(), n.road_survival.tolist()
    keeping = [cell for cell in cells if cohorts.keeps(cohorts.product[cell[0]], cell[2])]
    kept = Cells.add(model, "kept", keeping, names)
    sold = Cells.add(model, "sold", [cell for cell in cells if demand[cell[0]][cell[1]]], names)
    inflow = _starting_with(cohorts.opening)
    for cell, part in shipped.parts.items():
        inflow[cohorts.arrival(cell)].append(road[cell[0]] * part)
    carry_over(inflow, kept, cohorts, cohorts.product, n.survival)
    outflow = {cell: [part] for cell, part in sold.parts.items()}
    _add_balance(model, "", model.demand, inflow, outflow, kept)

    row, by_day, sales = {name: r for r, name in enumerate(names)}, kept.by_day(), sold.by_day()
    every_day = model.demand * model.days
    define(model, "buyer_stock", lambda *i: sum(by_day[i]), over=every_day)
    define(
        model,
        "lost_sales",
        lambda b, p, t: demand[row[b, p]][t] - sum(sales[b, p, t]),
        over=every_day,
        bounds=lambda _, b, p, t: (0, None if n.may_lose[row[b, p]] else 0),
    )
    return sold


def _starting_with(opening: Mapping[Cell, float]) -> dict[Cell, list[Expression]]:
    return defaultdict(list, {cell: [units] for cell, units in opening.items()})


def _add_balance(
    model: Model,
    owner: str,
    rows: Any,
    inflow: Mapping[Cell, Sequence[Expression]],
    outflow: Mapping[Cell, Sequence[Expression]],
    kept: Cells,
) -> None:
    """At each age, what is there in the morning is used, written off or kept."""
    gone = Cells.add(model, f"{owner}written_off", sorted(inflow), kept.names)
    balance = {
        (*kept.names[cell[0]], *cell[1:]): sum(inflow[cell])
        == sum(outflow.get(cell, ())) + written_off + kept.parts.get(cell, 0)
        for cell, written_off in gone.parts.items()
    }
    constraints(model, f"{owner}balance", balance)
    by_day = gone.by_day()
    define(model, f"{owner}write_offs", lambda *i: sum(by_day[i]), over=rows * model.days)


def _add_quantities(model: Model, cohorts: Cohorts) -> None:
    n, days, products, buyers = cohorts.network, model.days, model.products, model.buyers
    x, z, q, y = model.production, model.set_up, model.lots, model.delivered
    weight, unit_time, setup_time = (
        dict(zip(products, each.tolist(), strict=True))
        for each in (n.unit_load, n.unit_time, n.setup_time)
    )
    sells = defaultdict(list)
    for b, p in model.demand:
        sells[b].append(p)

    def line_time(t: int) -> Expression:
        return sum(unit_time[p] * x[p, t] + setup_time[p] * z[p, t] for p in products)

    def truck(b: str, t: int) -> Expression:
        return sum(weight[p] * q[b, p, t] for p in sells[b])

    def unmet(b: str, p: str) -> Expression:
        return sum(model.lost_sales[b, p, t] for t in days)

    define(model, "batch_size", lambda p, t: x[p, t], over=products * days)
    define(model, "setups", lambda p: sum(z[p, t] for t in days), over=products)
    load = define(model, "load", truck, over=buyers * days)
    define(model, "deliveries", lambda b: sum(y[b, t] for t in days), over=buyers)
    define(model, "unmet_demand", unmet, over=model.demand)
    define(model, "utilization", line_time, over=days)
    define(model, "day_load", lambda t: sum(load[b, t] for b in buyers), over=days)
    define(model, "day_deliveries", lambda t: sum(y[b, t] for b in buyers), over=days)
    define(model, "total_deliveries", sum(model.deliveries.values()))
    define(model, "supply", sum(x.values()) + n.opening_supply, bounds=(0, None))
    define(model, "fill_rate", 1 - sum(model.unmet_demand.values()) / (float(n.demand.sum()) or 1))


def _add_constraints(model: Model, instance: DailyProduction) -> None:
    days, x, q = model.days, model.production, model.lots
    batches, lots = largest_amounts(instance)
    most_made = dict(zip(model.products, batches.tolist(), strict=True))
    most_shipped = dict(zip(model.demand, lots.tolist(), strict=True))
    case_size = {product.name: product.case_size for product in instance.products}

    model.capacity = pyo.Constraint(days, rule=lambda _, t: model.utilization[t] <= 1)
    model.needs_setup = pyo.Constraint(
        model.products, days, rule=lambda _, p, t: x[p, t] <= most_made[p] * model.set_up[p, t]
    )
    model.needs_delivery = pyo.Constraint(
        model.demand,
        days,
        rule=lambda _, b, p, t: q[b, p, t] <= most_shipped[b, p] * model.delivered[b, t],
    )
    model.whole_cases = pyo.Constraint(
        model.cased, days, rule=lambda _, b, p, t: q[b, p, t] == case_size[p] * model.cases[b, p, t]
    )
