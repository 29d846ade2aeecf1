"""An instance's whole Pyomo model, and the passage of a policy into and out of it."""

import math
from collections import defaultdict
from typing import Any

import pyomo.environ as pyo

from perishlot.formulations.common.formulation import Model
from perishlot.formulations.common.instance import Instance, Policy
from perishlot.formulations.modelling.definitions import definitions
from perishlot.formulations.modelling.values import value_or_none as value_or_none
from perishlot.formulations.registry import formulation_of


def assemble(instance: Instance) -> Model:
    """The model with the instance's limits, its variables set to the starting policy."""
    formulation = formulation_of(instance)
    model = formulation.build(instance)
    _add_limits(model, instance)
    write_policy(instance, formulation.start(instance), model)
    return model


def _add_limits(model: Model, instance: Instance) -> None:
    """Add `model.limits.max_<name>` and `model.limits.min_<name>`, indexed like the quantity."""
    names = instance.member_names
    tightest: dict[tuple[str, str, bool], dict[Any, float]] = defaultdict(dict)
    for limit in instance.stated_limits():
        quantity = model.component(limit.quantity)
        bounds = tightest[limit.name, limit.quantity, limit.upper]
        for index in quantity if limit.member is None else [names[limit.member]]:
            tighter = min if limit.upper else max
            bounds[index] = tighter(limit.bound, bounds.get(index, limit.bound))

    model.limits = pyo.Block()
    for (name, quantity_name, upper), bounds in tightest.items():
        quantity = model.component(quantity_name)
        constraint = pyo.Constraint(*([quantity.index_set()] if quantity.is_indexed() else []))
        model.limits.add_component(name, constraint)
        for index, bound in bounds.items():
            relation = quantity[index] <= bound if upper else quantity[index] >= bound
            if relation is not True:  # A constant quantity, such as an infinite rate.
                constraint[index] = pyo.Constraint.Infeasible if relation is False else relation


def write_policy(instance: Instance, policy: Policy, model: Model) -> None:
    """Set the decisions to a policy, and every defined variable to the value that follows."""
    formulation = formulation_of(instance)
    if formulation.write_policy:
        formulation.write_policy(instance, policy, model)
    else:
        for key, value in policy:
            component = model.component(key)
            if component.ctype is pyo.Var:
                values = value if component.is_indexed() else [value]
                for variable, number in zip(component.values(), values, strict=True):
                    variable.set_value(number, skip_validation=True)
    for variable, formula in definitions(model):
        variable.set_value(value_or_none(formula), skip_validation=True)


def read_policy(instance: Instance, model: Model) -> Policy:
    """The policy that a model's variables hold, with a solver's rounding errors removed."""
    formulation = formulation_of(instance)
    if formulation.read_policy:
        policy = formulation.read_policy(instance, model)
    else:
        policy = {key: _read(model.component(key)) for key in formulation.policy.model_fields}
    accepted: Policy = formulation.accept(instance, policy)
    return accepted


def _read(component: Any) -> Any:
    if component.is_indexed():
        return [settled_value(variable) for variable in component.values()]
    return settled_value(component) if component.ctype is pyo.Var else pyo.value(component)


def settled_value(variable: Any) -> float:
    """A variable's value within its bounds, and whole if it is an integer."""
    low = -math.inf if variable.lb is None else variable.lb
    high = math.inf if variable.ub is None else variable.ub
    value: float = min(max(variable.value, low), high)
    return round(value) if variable.is_integer() else value
