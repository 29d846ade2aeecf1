"""The typical size of variables that are often 0, so that their values give a solver no scale."""

from collections.abc import Iterable
from typing import Any

import pyomo.environ as pyo

from perishlot.formulations.common.formulation import Model


def declare_size(variables: Iterable[Any], size: float) -> None:
    for variable in variables:
        variable.typical_size = size


def typical_size(variable: Any) -> float | None:
    return getattr(variable.parent_component(), "typical_size", None)


def write_sizes(model: Model) -> None:
    """Raise each variable to its typical size, for a solver that takes its scales from values."""
    for variable in model.component_data_objects(pyo.Var):
        if (size := typical_size(variable)) and abs(variable.value or 0) < size:
            variable.set_value(size, skip_validation=True)
