"""The best plan of a search, and the best set-ups from which the next may come."""

from collections.abc import Callable

import numpy as np

from perishlot.solvers.deadline import Deadline
from perishlot.solvers.search.daily.ascent import Ascent
from perishlot.solvers.search.daily.completion import complete
from perishlot.solvers.search.daily.plan import Plan
from perishlot.solvers.search.daily.relaxation import Relaxation


class Incumbent:
    """`announce` is told of each better plan."""

    def __init__(
        self,
        relaxation: Relaxation,
        deadline: Deadline,
        gap: float,
        announce: Callable[[Plan], object],
    ) -> None:
        self.deadline, self.gap, self._announce = deadline, gap, announce
        self.plan: Plan | None = None
        self.cost = np.inf
        self.setups: Ascent | None = None
        """The settled set-ups with the lowest bound, which no plan with them can beat."""
        self._dearest = relaxation.dearest_optimum()
        self._completed: set[tuple[bytes, bool]] = set()
        self._completion_seconds = 0.0

    @property
    def cutoff(self) -> float:
        """A bound this high shows that there is no better plan, or none at all."""
        return self.cost - 0.9 * self.gap * self.cost if self.plan else self._dearest

    @property
    def estimate(self) -> float:
        """About the least that the relaxation reaches with whole set-ups."""
        return min(self.setups.bound if self.setups else np.inf, self.cost)

    def time_to_look(self) -> Deadline:
        """A deadline that leaves the time to make a plan of what is found."""
        return Deadline(max(self.deadline.remaining - 1.3 * self._completion_seconds, 0))

    def take(self, plan: Plan | None) -> None:
        if plan and plan.cost < self.cost * (1 - 1e-12):
            self.plan, self.cost = plan, plan.cost
            self._announce(plan)

    def note(self, settled: Ascent) -> bool:
        """Keep these set-ups if they promise the most so far."""
        if better := settled.bound < (self.setups.bound if self.setups else np.inf):
            self.setups = settled
        return better

    def complete(self, settled: Ascent, *, thorough: bool = False) -> None:
        self.note(settled)
        key = settled.setups.may.tobytes(), thorough and not settled.relaxation.setting.is_plain
        if settled.bound < self.cutoff and key not in self._completed:
            self._completed.add(key)
            began = self.deadline.elapsed
            self.take(complete(settled, self.deadline, thorough=thorough))
            if not thorough:
                self._completion_seconds = self.deadline.elapsed - began
