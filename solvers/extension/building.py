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

_BLUEPRINT = "_perishlot_blueprint"


def build_model(instance: Instance, extend: Extend | None = None) -> Model:
    model = assemble(instance)
    blueprint = Blueprint(instance, model)
    setattr(model, _BLUEPRINT, blueprint)
    if not hasattr(model, "instance"):  # A user's own model may have a component of this name.
        model.instance = instance
    apply_callback(extend, model, blueprint)
    retire_rules(model)
    return model


def find_extension(
    subject: Instance | Model, extend: Extend | None
) -> tuple[Instance, Extension | None]:
    """The instance, and its extension on a model that the caller does not hold."""
    if isinstance(subject, Instance):
        model = build_model(subject, extend)
    elif hasattr(subject, _BLUEPRINT):
        model = subject.clone()
        apply_callback(extend, model, getattr(model, _BLUEPRINT))
    else:
        raise InputError(
            "expected an instance from perishlot.load, or a model from perishlot.build; "
            f"got {subject!r:.60}"
        )
    blueprint: Blueprint = getattr(model, _BLUEPRINT)
    edits = admit(model, blueprint)
    return blueprint.instance, Extension(model, blueprint, edits) if edits else None


def write_back(model: Model, policy: Policy, variables: Mapping[str, float]) -> None:
    """Give a user's model the values of its solution, leaving fixed variables as they are."""
    everything = list(model.component_data_objects(pyo.Var, descend_into=(pyo.Block, Disjunct)))
    fixed = [(variable, variable.value) for variable in everything if variable.fixed]
    write_policy(getattr(model, _BLUEPRINT).instance, policy, model)
    found = [(each, variables[each.name]) for each in everything if each.name in variables]
    for variable, value in (*found, *fixed):
        variable.set_value(value, skip_validation=True)
