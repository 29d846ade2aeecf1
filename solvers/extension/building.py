"""Build a model for a user to edit, and take it back."""

from collections.abc import Mapping

import pyomo.environ as pyo
from pyomo.gdp import Disjunct

from perishlot.base.errors import InputError
from perishlot.formulations.common.formulation import Model
from perishlot.formulations.common.instance import Instance, Policy
from perishlot.formulations.modelling.assembly import assemble, write_policy
from perishlot.solvers.extension.callback import apply_callback
from perishlot.solvers.extension.checking import Extension
from perishlot.solvers.extension.edits import Blueprint
from perishlot.solvers.extension.functions import Extend
from perishlot.solvers.extension.gate import admit
from perishlot.solvers.extension.pickling import retire_rules
from perishlot.solvers.extension.values import Values, quantities_of

_BLUEPRINT, _VALUES = "_perishlot_blueprint", "_perishlot_values"


def build_model(instance: Instance, extend: Extend | None = None) -> Model:
    model = assemble(instance)
    mark(instance, model)
    extend_model(model, extend)
    return model


def mark(instance: Instance, model: Model) -> None:
    """Record an assembled model as it stands, so that additions can be told from it."""
    setattr(model, _BLUEPRINT, Blueprint(instance, model))
    setattr(model, _VALUES, Values(instance))
    if not hasattr(model, "instance"):  # A user's own model may have a component of this name.
        model.instance = instance.without_extension()


def extend_model(model: Model, extend: Extend | None) -> None:
    apply_callback(extend, model, blueprint_of(model), values_of(model))
    retire_rules(model)


def blueprint_of(model: Model) -> Blueprint:
    blueprint = getattr(model, _BLUEPRINT, None)
    if not isinstance(blueprint, Blueprint):
        raise InputError(
            "expected an instance from perishlot.load, or a model from perishlot.build; "
            f"got {model!r:.60}"
        )
    return blueprint


def values_of(model: Model) -> Values:
    if not hasattr(model, _VALUES):  # It was pickled by an earlier release.
        setattr(model, _VALUES, Values(blueprint_of(model).instance))
    values: Values = getattr(model, _VALUES)
    return values


def find_extension(
    subject: Instance | Model, extend: Extend | None, *, is_users: bool = False
) -> tuple[Instance, Extension | None]:
    """The instance, and its extension on a model that the caller does not hold.

    A user's model is given what the instance sets as `model.NAME`; a copy of one has that.
    """
    if isinstance(subject, Instance):
        model = build_model(subject, extend)
    else:
        blueprint_of(subject)
        model = subject.clone()
        apply_callback(extend, model, blueprint_of(model), values_of(model))
    if is_users:
        state_values(model)
    return blueprint_of(model).instance, admitted(model)


def state_values(model: Model) -> None:
    """Give the model all that its instance sets as `model.NAME`, or refuse what it lacks."""
    values, blueprint = values_of(model), blueprint_of(model)
    values.set_parameters(model, blueprint)
    values.add_limits(model, blueprint)


def admitted(model: Model) -> Extension | None:
    """Pass a model through the gate. It then belongs to the solve."""
    blueprint = blueprint_of(model)
    edits = admit(model, blueprint)
    reports = any(each.ctype is pyo.Expression for each in quantities_of(model, blueprint))
    return Extension(model, blueprint, edits) if edits or reports else None


def write_back(model: Model, policy: Policy, variables: Mapping[str, float]) -> None:
    """Give a user's model the values of its solution, leaving fixed variables as they are."""
    everything = list(model.component_data_objects(pyo.Var, descend_into=(pyo.Block, Disjunct)))
    fixed = [(variable, variable.value) for variable in everything if variable.fixed]
    write_policy(blueprint_of(model).instance, policy, model)
    found = [(each, variables[each.name]) for each in everything if each.name in variables]
    for variable, value in (*found, *fixed):
        variable.set_value(value, skip_validation=True)
