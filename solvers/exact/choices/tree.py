"""Best-first branch and bound, with the best policy so far."""

import heapq
import math
from collections.abc import Callable, Collection, Sequence
from itertools import count
from typing import Any, TypeVar

import numpy as np

from perishlot.formulations.common.instance import Flags, Floats, Integers, Policy
from perishlot.solvers.checking.assessment import assess
from perishlot.solvers.exact.choices.menu import Menu
from perishlot.solvers.exact.choices.relaxation import Relaxation, relax
from perishlot.solvers.method import Outcome
from perishlot.solvers.problem import Problem

Node = TypeVar("Node")

# The shares of the requested gap that each step may use up.
_PRUNING_GAP, _KNAPSACK_GAP, _PRICING_GAP = 0.9, 0.4, 0.01
_FIRST_SPARE_OPTIONS = 40


class Tree:
    """A search for the lowest cost, which is never negative.

    Its best policy meets every limit but those named in `ignored`, and knows of no extension.
    """

    def __init__(self, problem: Problem[Any], ignored: Collection[str] = ()) -> None:
        self._problem, self._ignored = problem, ignored
        self.policy: Policy | None = None
        self.cost = math.inf
        self._least_closed = math.inf

    @property
    def cutoff(self) -> float:
        """A bound from here up proves the best policy."""
        return self.cost * (1 - _PRUNING_GAP * self._problem.gap)

    def open_gap(self, bound: float) -> float:
        """The share of the best cost that a bound leaves open; 1 while there is no policy."""
        return 1 - max(bound, 0) / self.cost if self.cost else 0.0

    def consider(self, policy: Policy) -> bool:
        """Keep a policy if it is the best so far, and say whether it was."""
        assessment = assess(self._problem.instance, policy)
        if not assessment.objective < self.cost:
            return False
        if any(check.name not in self._ignored for check in assessment.broken):
            return False
        self.policy, self.cost = policy, assessment.objective
        self._problem.offer(policy)
        return True

    def relax(self, menu: Menu) -> Relaxation:
        return relax(menu, self.cost, _PRICING_GAP * self._problem.gap)

    def screen(self, option_bounds: Floats) -> Flags:
        """Which options may still improve on the best policy. The others' bounds are kept."""
        kept = option_bounds < self.cutoff
        self._least_closed = float(option_bounds[~kept].min(initial=self._least_closed))
        return kept

    def settle(self, menu: Menu, relaxation: Relaxation) -> tuple[float, Integers | None]:
        """The bound raised by a knapsack, and the best choice that it found.

        A low ceiling leaves few options in the running, so it is raised only as far as needed.
        """
        from perishlot.solvers.exact.choices.knapsack import settle

        floor, option_bounds = relaxation.bound, relaxation.option_bounds
        gap, deadline = _KNAPSACK_GAP * self._problem.gap, self._problem.deadline
        dearest = np.sort(option_bounds[option_bounds < self.cutoff])
        size = option_bounds.shape[1] + _FIRST_SPARE_OPTIONS
        while True:
            ceiling = float(dearest[size]) if size < len(dearest) else self.cutoff
            kept, size = option_bounds < ceiling, 2 * size
            if ceiling <= floor and ceiling < self.cutoff:
                continue
            bound, choice = settle(menu, kept, floor, ceiling, gap, deadline.remaining)
            if bound < ceiling or ceiling == self.cutoff:
                return max(bound, floor), choice

    def search(
        self,
        roots: Sequence[Node],
        expand: Callable[[Node], tuple[float, Sequence[Node]]],
        most_nodes: int,
    ) -> Outcome:
        """`expand` bounds a node and splits it. One that it cannot split keeps its bound."""
        order, visited = count(), 0
        waiting = [(0.0, next(order), root) for root in roots]
        while waiting and waiting[0][0] < self.cutoff and visited < most_nodes:
            inherited, _, node = heapq.heappop(waiting)
            # Infinities and NaN stand for ranges too wide to bound, and for barred options.
            with np.errstate(all="ignore"):
                bound, children = expand(node)
            bound = max(inherited, bound)
            if not children:
                self._least_closed = min(self._least_closed, bound)
            for child in children:
                heapq.heappush(waiting, (bound, next(order), child))
            visited += 1
            self._problem.report("exact", visited)
            if self._problem.deadline.passed:
                break
        bound = min(self.cost, self._least_closed, waiting[0][0] if waiting else math.inf)
        return Outcome(
            policy=self.policy,
            bound=bound,
            infeasible=bound == math.inf,
            solver_status="complete" if bound >= self.cutoff else "stopped",
            details={"boxes": visited},
        )
