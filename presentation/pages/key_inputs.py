"""An instance's key inputs with their units, so that a reader sees a slip of unit at once."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

from perishlot.base.units import spell_time
from perishlot.formulations.common.instance import Instance
from perishlot.formulations.registry import formulation_of
from perishlot.presentation.pages.naming import counted, period_of
from perishlot.presentation.spelling import spell_range


def key_inputs(instance: Instance) -> Iterator[str]:
    """One sentence, or none for a model that names no key inputs."""
    phrases = [
        _phrase(instance, key, values)
        for key in formulation_of(instance).key_inputs
        if (values := [each for each in _values_at(instance, key) if each is not None])
    ]
    if phrases:
        yield f"Given: {'; '.join(phrases)}."


def _values_at(instance: Instance, key: str) -> list[Any]:
    """A range counts as its two ends, and a list as its entries."""
    found: list[Any] = [instance]
    for name in key.replace(".*", "").split("."):
        values = (getattr(each, name) for each in found)
        found = [it for each in values for it in (each if isinstance(each, tuple) else (each,))]
    return found


def _phrase(instance: Instance, key: str, values: Sequence[Any]) -> str:
    section, _, field = key.rpartition(".")
    per_unit = f"per {instance.time_unit}"
    if key in instance.tables():
        return counted(len(values), key.removesuffix("s"))
    match field:
        case "demand_rate":
            return f"demand of {_units([math.fsum(values)])} {per_unit}"
        case "initial_rate":
            return f"demand of {_units(values)} {per_unit} at first"
        case "quantities":
            return f"demand of {_units([math.fsum(values)])} {period_of(instance)}"
        case "production_rate" if min(values) == math.inf:
            return "instant production"
        case "production_rate":
            return f"production of {_units(values)} {per_unit}"
        case "deterioration_rate":
            shares = [float(f"{-math.expm1(-rate * instance.day):.3g}") for rate in set(values)]
            return f"{spell_range(shares, 'share')} of {_stock_of(section)} spoils each day"
        case "discount_rate":
            return f"a discount rate of {spell_range(values, 'share')} {per_unit}"
        case "shelf_life":
            return f"a shelf life of {spell_range(values)} day{'s' * (max(values) > 1)}"
        case "horizon":
            return f"a horizon of {spell_time(values[0], instance.time_unit)}"
    return f"{field.replace('_', ' ')} {spell_range(values)}"


def _units(values: Sequence[float]) -> str:
    return f"{spell_range(values)} unit{'s' * (set(values) != {1})}"


def _stock_of(section: str) -> str:
    if section == "demand.*":
        return "some buyers' stock"
    if not section or section.endswith("*"):
        return "stock"
    return f"{section.replace('_', ' ')} stock"
