"""The plans that a Pyomo model leaves out, or that a solver cannot be trusted to see."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple


class Caps(NamedTuple):
    least_cost: float
    """No such plan has a lower value of the model's own objective."""
    reason: str
    """What those plans are like, and what the user can do about them."""
    constraints: Callable[[Any], Iterable[Any]] | None = None
    """Those of a model that leave them out, if a solver can be trusted once they are gone."""
