"""Run a user's `extend` function, and catch the ways in which it can fail to take effect."""

import warnings
from collections.abc import Callable

from perishlot.formulations.errors import InputError, PerishlotWarning
from perishlot.formulations.formulation import Model
from perishlot.solvers.extension.edits import Blueprint


def apply_callback(extend: Callable[[Model], object], model: Model, blueprint: Blueprint) -> None:
    if not callable(extend):
        raise InputError(f"extend: should be a function of the model, not {extend!r:.60}")
    extend(model)
    if not blueprint.edits_in(model):
        warnings.warn(
            "extend changed no constraint, bound or objective. Attach a constraint by name: "
            "model.my_rule = pyo.Constraint(expr=...)",
            PerishlotWarning,
            stacklevel=2,
        )
