"""What is left open of the set-ups, deliveries and added variables, at a node or in a program."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from perishlot.formulations.common.instance import Flags, Floats, Integers
from perishlot.formulations.daily_production.linear import LinearModel
from perishlot.solvers.search.presolve import IntegerRows


class Fixings(NamedTuple):
    """The set-ups, or deliveries, that must take place and those that may."""

    must: Flags
    may: Flags

    @property
    def undecided(self) -> Flags:
        return self.may & ~self.must


@dataclass(frozen=True, eq=False)
class ExplicitDomain:
    """Bounds on the explicit variables. The set-ups and deliveries have their places in `v`."""

    model: LinearModel
    lower: Floats
    upper: Floats
    logic: IntegerRows
    """The rules that hold between explicit variables alone."""

    @cached_property
    def setups(self) -> Fixings:
        y = self.model.set_up.places
        return Fixings(self.lower[y] > 0.5, self.upper[y] > 0.5)

    @cached_property
    def deliveries(self) -> Fixings:
        z = self.model.delivered.places
        return Fixings(self.lower[z] > 0.5, self.upper[z] > 0.5)

    @cached_property
    def of_added(self) -> tuple[Floats, Floats]:
        first = self.model.set_up.places.size + self.model.delivered.places.size
        return self.lower[first:], self.upper[first:]

    def within(self, places: Integers, low: ArrayLike, high: ArrayLike) -> Self:
        """The same, with the variables at these places as near to this range as they may come."""
        lower, upper = self.lower.copy(), self.upper.copy()
        ends = self.lower[places], self.upper[places]
        lower[places], upper[places] = np.clip(low, *ends), np.clip(high, *ends)
        return replace(self, lower=lower, upper=upper)

    def fixed(self, places: Integers, values: ArrayLike) -> Self:
        return self.within(places, values, values)

    def propagated(self) -> Self | None:
        """With what the logic then implies. None if it cannot be met."""
        if not len(self.logic.sides):
            return self
        lower, upper = self.logic.tightened(self.lower, self.upper)
        return None if (lower > upper).any() else replace(self, lower=lower, upper=upper)
