"""A user's own model and methods, with answers in closed form. Run it, as a notebook cell is run.

A shop orders Q units at a time. It costs A D/Q + h Q/2, and wastes k Q/2.
"""

import math
import os
import time
from pathlib import Path
from typing import ClassVar

import perishlot
from perishlot.base.fields import NonNegative, Positive, Share

QUANTITIES = (
    perishlot.Quantity("lot_size", "units", "Q"),
    perishlot.Quantity("waste_rate", "rate", "k Q/2"),
)


@perishlot.with_limits(QUANTITIES)
class Limits(perishlot.Limits):
    pass


class Shop(perishlot.Instance):
    quantities: ClassVar = QUANTITIES
    model: str = "shop"
    demand_rate: Positive = 1000.0
    ordering_cost: Positive = 20.0
    holding_cost: Positive = 4.0
    decay: Share = 1.0
    smallest_lot: NonNegative = 0.0
    limits: Limits = Limits()


class Order(perishlot.Policy):
    lot_size: Positive


def evaluate(shop, order):
    lot = order.lot_size
    cost = shop.ordering_cost * shop.demand_rate / lot + shop.holding_cost * lot / 2
    quantities = {"lot_size": lot, "waste_rate": shop.decay * lot / 2}
    return perishlot.Evaluation(cost, quantities, {"shop": {"all": cost}})


def build(shop):
    import pyomo.environ as pyo

    model = pyo.ConcreteModel()
    model.lot_size = lot = pyo.Var(bounds=(max(shop.smallest_lot, 1), 1e5))
    perishlot.define(model, "waste_rate", shop.decay * lot / 2)
    cost = shop.ordering_cost * shop.demand_rate / lot + shop.holding_cost * lot / 2
    model.objective = pyo.Objective(expr=cost)
    return model


def square_root(problem):
    shop, limits = problem.instance, problem.instance.limits
    low = max(shop.smallest_lot, limits.min_lot_size or 0)
    high = min(
        limits.max_lot_size or math.inf, 2 * (limits.max_waste_rate or math.inf) / shop.decay
    )
    if low > high:
        return perishlot.Outcome(infeasible=True)
    free = math.sqrt(2 * shop.ordering_cost * shop.demand_rate / shop.holding_cost)
    order = Order(lot_size=min(max(free, low), high))
    bound = evaluate(shop, order).objective
    return perishlot.Outcome(policy=order, bound=bound, details={"process": os.getpid()})


def troubled(problem):
    """As `square_root`, after doing what the instance's `source` says."""
    trouble, _, argument = problem.instance.source.partition(" ")
    if trouble == "crash":
        os._exit(1)
    elif trouble == "crash-once" and not Path(argument).exists():
        Path(argument).touch()
        os._exit(1)
    elif trouble == "hang" and not Path(argument).exists():
        Path(argument).write_text(str(os.getpid()))
        time.sleep(60)
    elif trouble == "bug":
        raise ZeroDivisionError("a slip in the method")
    elif trouble == "refuse":
        raise perishlot.NotApplicableError("it is closed")
    return square_root(problem)


perishlot.register_model(
    perishlot.Formulation(
        name="shop",
        summary="The economic order quantity.",
        instance=Shop,
        policy=Order,
        evaluate=evaluate,
        build=build,
        start=lambda shop: Order(lot_size=max(shop.smallest_lot, 1.0)),
    )
)
for name, run in {"square-root": square_root, "troubled": troubled}.items():
    perishlot.register_method(perishlot.Method(name=name, run=run, kind="exact", model="shop"))
perishlot.register_method(
    perishlot.Method(
        name="by-the-gross",
        run=lambda problem: perishlot.Outcome(policy={"lot_size": 144.0}),
        model="shop",
    )
)
