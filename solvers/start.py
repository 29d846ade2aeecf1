"""A policy for a local search to start from. It need not be feasible."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from perishlot.base.errors import InputError
from perishlot.formulations.common.formulation import Model
from perishlot.formulations.common.instance import Instance, Policy
from perishlot.formulations.registry import formulation_of
from perishlot.solvers.result import Result


class Start(NamedTuple):
    policy: Policy
    variables: Mapping[str, float] | None = None
    """The values of an extension's own variables, by name."""

    def write(self, instance: Instance, model: Model) -> None:
        """Give the model's variables these values."""
        import pyomo.environ as pyo

        from perishlot.formulations.modelling.assembly import write_policy

        write_policy(instance, self.policy, model)
        if self.variables:
            for variable in model.component_data_objects(pyo.Var):
                if (value := self.variables.get(variable.name)) is not None:
                    variable.set_value(value, skip_validation=True)


def start_from(given: Policy | Mapping[str, Any] | Result, instance: Instance) -> Start:
    """A user's `start`. The best values of an extension's variables are found for it."""
    policy = given.policy if isinstance(given, Result) else given
    if policy is None:
        raise InputError("start: the result holds no policy")
    try:
        return Start(formulation_of(instance).accept(instance, policy))
    except InputError as error:
        raise InputError(f"start: {error}") from None


def start_held_by(
    model: Model, instance: Instance, variables: Mapping[str, float] | None
) -> Start | None:
    """What a model holds, unless that is no policy, or just what it was built with."""
    from perishlot.formulations.modelling.assembly import read_policy

    try:
        policy = read_policy(instance, model)
    except (InputError, TypeError, ValueError, ArithmeticError):  # A value is unset or absurd.
        return None
    formulation = formulation_of(instance)
    is_usual = policy == formulation.accept(instance, formulation.start(instance))
    return None if is_usual and not variables else Start(policy, variables)
