"""The two-warehouse model as a Pyomo MINLP, in the symbols of docs/models/two-warehouse.md."""

import pyomo.environ as pyo

from perishlot.formulations.common.formulation import Model
from perishlot.formulations.modelling.assembly import settled_value
from perishlot.formulations.two_warehouse.cash import cash_flows
from perishlot.formulations.two_warehouse.instance import Policy, TwoWarehouse
from perishlot.formulations.two_warehouse.stock import Stocks
from perishlot.formulations.two_warehouse.symbols import Symbols

_ROUNDING = 1e-12


def build(instance: TwoWarehouse) -> Model:
    """Variables, quantities, the rule for renting, and the objective."""
    W, longest = instance.own_warehouse.capacity, instance.cycle_range[1]

    # Variables
    model = pyo.ConcreteModel(name=instance.model)
    model.rented_time = t_r = pyo.Var(bounds=(0, longest))
    model.shortage_time = t_s = pyo.Var(bounds=(0, longest))
    model.deliveries = k = pyo.Var(
        domain=pyo.PositiveIntegers, bounds=(1, instance.schedule.max_deliveries)
    )
    model.own_stock = S = pyo.Var(bounds=(0, W))
    model.rents = rents = pyo.Var(domain=pyo.Binary)

    # Quantities: the equations of stock.py and cash.py, each as a definition.
    cash_flows(Stocks(instance, Symbols(model, instance), t_r, t_s, k, S))

    # Constraints: only what a full own warehouse cannot hold goes to the rented one.
    model.rented_only_if_renting = pyo.Constraint(expr=t_r <= longest * rents)
    model.full_when_renting = pyo.Constraint(expr=W * rents <= S)

    # Objective
    if instance.maximises:
        model.objective = pyo.Objective(expr=model.total_profit, sense=pyo.maximize)
    else:
        model.objective = pyo.Objective(expr=model.total_cost, sense=pyo.minimize)
    return model


def write_policy(instance: TwoWarehouse, policy: Policy, model: Model) -> None:
    for key, value in policy:
        model.component(key).set_value(value, skip_validation=True)
    # With a full warehouse and nothing rented either value will do, so follow a user's fixing.
    either = policy.own_stock == instance.own_warehouse.capacity
    rents = policy.rented_time > 0 or (either and model.rents.lb > 0)
    model.rents.set_value(int(rents), skip_validation=True)


def read_policy(instance: TwoWarehouse, model: Model) -> Policy:
    """The binary decides, as a solver meets the two constraints on it only to its tolerance."""
    rents, noise = settled_value(model.rents), _ROUNDING * (model.interval.value or 0)
    rented_time, shortage_time = (
        time if time > noise else 0.0
        for time in map(settled_value, (model.rented_time, model.shortage_time))
    )
    return Policy(
        rented_time=rented_time if rents else 0.0,
        shortage_time=shortage_time,
        deliveries=round(settled_value(model.deliveries)),
        own_stock=instance.own_warehouse.capacity if rents else settled_value(model.own_stock),
    )
