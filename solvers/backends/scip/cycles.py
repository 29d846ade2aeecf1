"""The cycle times that a model with a repeating cycle still allows."""

import math

import pyomo.environ as pyo

from perishlot.formulations.common.formulation import Model
from perishlot.formulations.cyclic.cycle import CyclicInstance


def cycle_range(instance: CyclicInstance, model: Model) -> tuple[float, float]:
    """The shortest and longest, on the calendar. The range is empty if the first is greater."""
    rules = model.component_data_objects(pyo.Constraint, active=True)
    ranges = [model.cycle_time, *(rule for rule in rules if rule.body is model.cycle_time)]
    low = max(each.lb for each in ranges if each.lb is not None)
    high = min(each.ub for each in ranges if each.ub is not None)
    if not instance.whole_days:
        return low, high
    day = instance.day
    return math.ceil(low / day * (1 - 1e-9)) * day, math.floor(high / day * (1 + 1e-9)) * day
