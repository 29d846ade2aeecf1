"""The cycle and its deliveries in Pyomo, shared by the models that repeat one."""

from itertools import pairwise
from typing import Any

import pyomo.environ as pyo

from perishlot.formulations.common.formulation import Model
from perishlot.formulations.cyclic.cycle import CyclicInstance
from perishlot.formulations.modelling.definitions import define


def add_cycle(model: Model, instance: CyclicInstance, members: Any) -> None:
    """Add `cycle_time` T, `deliveries` n_i, `interval` T/n_i and `frequency` n_i/T, with the rules.

    Whole days: T and every t_i, counted in days, are integers.
    Common deliveries: each n_i equals the one before it.
    """
    shortest, longest = instance.cycle_range
    most = instance.schedule.max_deliveries
    least_interval = instance.day if instance.whole_days else shortest / most

    model.cycle_time = pyo.Var(bounds=(shortest, longest))
    model.deliveries = pyo.Var(members, domain=pyo.PositiveIntegers, bounds=(1, most))
    cycle, count = model.cycle_time, model.deliveries

    define(
        model,
        "interval",
        lambda i: cycle / count[i],
        over=members,
        bounds=(least_interval, longest),
    )
    define(model, "frequency", lambda i: count[i] / cycle, over=members)
    if instance.whole_days:
        fewest_days, most_days = instance.schedule.day_range(instance.day)
        define(
            model,
            "cycle_days",
            cycle / instance.day,
            domain=pyo.PositiveIntegers,
            bounds=(fewest_days, most_days),
        )
        define(
            model,
            "interval_days",
            lambda i: model.interval[i] / instance.day,
            over=members,
            domain=pyo.PositiveIntegers,
            bounds=(1, most_days),
        )
    if instance.schedule.common_deliveries:
        before = {later: earlier for earlier, later in pairwise(members)}
        model.common_deliveries = pyo.Constraint(
            list(before), rule=lambda _, i: count[i] == count[before[i]]
        )
