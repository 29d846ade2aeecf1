"""The difference between a model as it was built and as a user left it."""

import math
from dataclasses import dataclass
from typing import Any

import pyomo.environ as pyo

from perishlot.base.errors import InputError
from perishlot.formulations.common.formulation import Expression, Model
from perishlot.formulations.common.instance import Instance

_SUPPORTED = {
    pyo.Block,
    pyo.Constraint,
    pyo.Expression,
    pyo.Objective,
    pyo.Param,
    pyo.RangeSet,
    pyo.Set,
    pyo.SetOf,
    pyo.Suffix,
    pyo.Var,
}


@dataclass(frozen=True)
class Edits:
    constraints: list[Any]
    variables: list[Any]
    narrowed: list[tuple[Any, float | None, float | None]]
    """The model's own variables that were fixed or bounded, with each bound that is new."""
    objective: Any
    objective_changed: bool

    def __bool__(self) -> bool:
        return bool(self.constraints or self.narrowed or self.objective_changed)


class Blueprint:
    """A record of a model as built. It lives on the model, so a clone gets one of its own."""

    def __init__(self, instance: Instance, model: Model) -> None:
        self.instance = instance
        self.objective: Expression = model.objective.expr
        self.sense = model.objective.sense
        self.constraints = [(each, each.expr) for each in _active(model, pyo.Constraint)]
        self.variables = [
            (each, *_range(each), each.is_integer())
            for each in model.component_data_objects(pyo.Var)
        ]

    def edits_in(self, model: Model) -> Edits:
        """What was added. Anything taken away is refused, as the evaluator would not follow."""
        for kind in model.collect_ctypes(active=True) - _SUPPORTED:
            name = next(model.component_objects(kind, active=True)).name
            raise InputError(
                f"model.{name} is a {kind.__name__}, which no back end takes: "
                "write it with Var and Constraint, or apply Pyomo's transformation for it"
            )
        objectives = _active(model, pyo.Objective)
        if len(objectives) != 1:
            raise InputError(
                f"the model has {len(objectives)} active objectives and needs one; "
                "to add a term, write model.objective.expr += ..."
            )
        objective = objectives[0]
        own = {id(variable) for variable, *_ in self.variables}
        return Edits(
            constraints=self._added_constraints(model),
            variables=[v for v in model.component_data_objects(pyo.Var) if id(v) not in own],
            narrowed=self._narrowed_variables(),
            objective=objective,
            objective_changed=objective.expr is not self.objective or objective.sense != self.sense,
        )

    def _added_constraints(self, model: Model) -> list[Any]:
        added = {id(each): each for each in _active(model, pyo.Constraint)}
        for constraint, relation in self.constraints:
            if added.pop(id(constraint), None) is None or constraint.expr is not relation:
                raise InputError(
                    f"the model's own constraint {constraint.name} was changed or removed; "
                    "an extension can only add to a model, so change the instance instead"
                )
        return list(added.values())

    def _narrowed_variables(self) -> list[tuple[Any, float | None, float | None]]:
        narrowed = []
        for variable, was_low, was_high, was_integer in self.variables:
            if variable.is_integer() != was_integer:
                raise InputError(
                    f"the domain of model.{variable.name} was changed; to make a quantity "
                    "whole, add an integer variable and a constraint that ties them"
                )
            low, high = _range(variable)
            if low < was_low or high > was_high:
                raise InputError(
                    f"model.{variable.name} may only be bounded or fixed within its range, "
                    f"{was_low:g} to {was_high:g}; to widen that, change the instance"
                )
            if low > was_low or high < was_high:
                narrowed.append(
                    (variable, low if low > was_low else None, high if high < was_high else None)
                )
        return narrowed


def _active(model: Model, kind: Any) -> list[Any]:
    return list(model.component_data_objects(kind, active=True))


def _range(variable: Any) -> tuple[float, float]:
    if variable.fixed:
        if variable.value is None:
            raise InputError(f"model.{variable.name} is fixed, but has no value")
        return variable.value, variable.value
    low, high = variable.bounds
    return -math.inf if low is None else low, math.inf if high is None else high
