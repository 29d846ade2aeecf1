"""The best plan of a search, and the best set-ups from which the next may come."""

from collections.abc import Callable

import numpy as np

from perishlot.formulations.common.instance import Flags
from perishlot.solvers.daily.ascent import Ascent
from perishlot.solvers.daily.completion import complete
from perishlot.solvers.daily.plan import Plan
from perishlot.solvers.daily.relaxation import Relaxation
from perishlot.solvers.deadline import Deadline

_JUDGING_STEPS, _JUDGING_ROUNDS = 30, 8
# Where limits have prices, two bounds that are this close may differ only in convergence.
_NOISE = 5e-5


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
        """The settled set-ups with the lowest bound so far."""
        self.rough: Plan | None = None
        """The cheapest completed plan that nothing has yet tried to improve."""
        self.floor = 0.0
        """A bound on all plans. A lower one for some set-ups has not converged."""
        self._dearest = relaxation.dearest_optimum()
        self._noise = _NOISE if relaxation.size else 1e-12
        self._completed: set[bytes] = set()
        self._completion_seconds = 0.0

    @property
    def cutoff(self) -> float:
        """A bound this high shows that there is no better plan, or none at all."""
        return self.cost - 0.9 * self.gap * self.cost if self.plan else self._dearest

    @property
    def estimate(self) -> float:
        """Other set-ups are promising if their bound stays below this."""
        least = self.setups.bound if self.setups else np.inf
        return min(least * (1 - self._noise * np.sign(least)), self.cost)

    def target(self, ascent: Ascent, reach: float) -> float:
        """A guess at how high an ascent can get, at most a share `reach` above where it is."""
        return min(self.estimate, ascent.above(reach))

    def time_to_look(self, share: float = 1) -> Deadline:
        """A share of the time that is not needed to make a plan of what is found."""
        return Deadline(share * max(self.deadline.remaining - 1.3 * self._completion_seconds, 0))

    def judge(self, start: Ascent, set_up: Flags, deadline: Deadline) -> Ascent | None:
        """The ascent for these set-ups if they promise the most so far. They are then kept."""
        settled = start
        # A bound that is still rising would flatter them.
        for _ in range(_JUDGING_ROUNDS):
            settled = settled.settled(set_up)
            before = settled.bound
            target = self.estimate if self.estimate < np.inf else settled.above(0.01)
            settled.climb(_JUDGING_STEPS, target, self.estimate, deadline)
            rising = settled.above(_NOISE) < self.floor or settled.above(-4 * _NOISE) > before
            if settled.bound >= self.estimate or not rising:
                break
        low = settled.above(_NOISE) < self.floor
        if settled.bound >= self.estimate or (self.setups and (deadline.passed or low)):
            return None
        self.setups = settled
        return settled

    def complete(self, settled: Ascent | None) -> None:
        """Make a plan with these set-ups, unless that has been done or cannot pay."""
        if settled is None or settled.bound >= self.cutoff:
            return
        key = settled.setups.may.tobytes() + settled.delivered.tobytes()
        if key not in self._completed:
            self._completed.add(key)
            began = self.deadline.elapsed
            plan = complete(settled, self.deadline)
            if plan and not (self.rough and self.rough.cost <= plan.cost):
                self.rough = plan
            self.take(plan)
            self._completion_seconds = self.deadline.elapsed - began

    def take(self, plan: Plan | None) -> None:
        if plan and (cost := plan.cost) < self.cost * (1 - 1e-12):
            self.plan, self.cost = plan, cost
            self._announce(plan)
