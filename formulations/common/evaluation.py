"""What a policy costs, and how it stands against the instance's limits."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from perishlot.formulations.common.instance import Floats, Instance, Integers
from perishlot.formulations.common.limits import LimitCheck, check_limit

# Below this share of a whole, a time or a stock is a solver's rounding, not a part of the plan.
NEGLIGIBLE = 1e-6


@dataclass(frozen=True)
class Evaluation:
    """A model's exact account of one policy. Values that do not exist for it are not finite."""

    objective: float
    quantities: Mapping[str, float | Floats | Integers]
    """Every named quantity; an array where there is one value for each row."""
    costs: Mapping[str, Mapping[str, float]]
    """By party and kind. They sum to the objective, or to minus a profit: revenue is negative."""
    member_costs: Mapping[str, Floats] = field(default_factory=dict)
    """The same by kind, for models in which each row is a party too."""
    checks: Sequence[LimitCheck] = ()
    """The model's own constraints, such as capacity. Stated limits are checked elsewhere."""
    notes: Sequence[str] = ()
    """Plain sentences on anything odd, such as a cycle at its cap."""


def check_stated_limits(instance: Instance, evaluation: Evaluation) -> list[LimitCheck]:
    """One check for each stated limit and each row that it applies to."""
    limits = instance.stated_limits()
    names = instance.member_names if limits else []
    checks = []
    for limit in limits:
        values = evaluation.quantities[limit.quantity]
        owners: Sequence[tuple[str | None, float]]
        if not isinstance(values, np.ndarray):
            owners = [(None, values)]
        elif limit.member is None:
            owners = list(zip(names, values.tolist(), strict=True))
        else:
            owners = [(names[limit.member], float(values[limit.member]))]
        checks += [
            check_limit(limit.name, value, limit.bound, upper=limit.upper, member=owner)
            for owner, value in owners
        ]
    return checks
