"""An instance's whole Pyomo model, and the passage of a policy into and out of it."""

import math
from typing import Any

import pyomo.environ as pyo

from perishlot.formulations.common.formulation import Model
from perishlot.formulations.common.instance import Instance, Policy
from perishlot.formulations.modelling.definitions import definitions
from perishlot.formulations.modelling.limits import add_limits
from perishlot.formulations.modelling.values import value_or_none as value_or_none
from perishlot.formulations.registry import formulation_of


def assemble(instance: Instance) -> Model:
    """The model with the instance's limits, its variables set to the starting policy."""
    return complete(instance, formulation_of(instance).build(instance))


def complete(instance: Instance, model: Model) -> Model:
    """What `assemble` does after the formulation's own `build`."""
    add_limits(model, instance)
    write_policy(instance, formulation_of(instance).start(instance), model)
    return model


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
