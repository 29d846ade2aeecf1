"""What a policy costs, and how it stands against the instance's limits."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache

import numpy as np

from perishlot.formulations.common.instance import Flags, Floats, Instance, Integers
from perishlot.formulations.common.limits import Limit, LimitCheck, check_limit, with_day

# Below this share of a whole, a time or a stock is a solver's rounding, not a part of the plan.
NEGLIGIBLE = 1e-6


@dataclass(frozen=True)
class Evaluation:
    """A model's exact account of one policy. Values that do not exist for it are not finite."""

    objective: float
    quantities: Mapping[str, float | Floats | Integers]
    """Every named quantity; an array where there is one value for each row or day."""
    costs: Mapping[str, Mapping[str, float]]
    """By party and kind. They sum to the objective, or to minus a profit: revenue is negative."""
    member_costs: Mapping[str, Floats] = field(default_factory=dict)
    """The same by kind, for models in which each row is a party too."""
    checks: Sequence[LimitCheck] = ()
    """The model's own constraints, such as capacity. Stated limits are checked elsewhere."""
    notes: Sequence[str] = ()
    """Plain sentences on anything odd, such as a cycle at its cap."""
    indicators: Mapping[str, Flags] = field(default_factory=dict)
    """Those that the quantities name in `only_if`."""


def check_stated_limits(instance: Instance, evaluation: Evaluation) -> list[LimitCheck]:
    """One check for each stated limit and each row that it applies to, on its tightest day."""
    labels = cache(instance.labels)
    return [
        check_limit(limit.name, value, limit.bound, upper=limit.upper, member=owner)
        for limit in instance.stated_limits()
        for owner, value in limited_values(instance, evaluation, limit, labels)
    ]


def limited_values(
    instance: Instance,
    evaluation: Evaluation,
    limit: Limit,
    labels: Callable[[str], list[str]] | None = None,
) -> list[tuple[str | None, float]]:
    """The values that a limit bounds, each with its owner. `labels` may be a cache."""
    labels = labels or cache(instance.labels)
    values = evaluation.quantities[limit.quantity]
    if not isinstance(values, np.ndarray):
        return [(None, values)]
    quantity = instance.quantity(limit.quantity)
    axes = instance.axes(quantity) or (str(instance.member_field),)
    rows = slice(None) if limit.member is None else slice(limit.member, limit.member + 1)
    owners, values = labels(axes[0])[rows], values[rows]
    if quantity.only_if and not limit.upper:
        values = np.where(evaluation.indicators[quantity.only_if][rows], values, np.inf)
    if len(axes) > 1:
        days = values.argmax(axis=1) if limit.upper else values.argmin(axis=1)
        owners = [
            with_day(row, labels(axes[1])[day]) for row, day in zip(owners, days, strict=True)
        ]
        values = values[np.arange(len(days)), days]
    pairs = zip(owners, values.tolist(), strict=True)
    return [(owner, value) for owner, value in pairs if not (quantity.only_if and value == np.inf)]
