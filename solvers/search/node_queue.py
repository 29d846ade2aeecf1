"""The open parts of a search that is split into sub-solves, lowest bound first."""

import heapq
import itertools
import math
from collections.abc import Iterator
from typing import Any, Generic, TypeVar

from perishlot.solvers.method import Outcome
from perishlot.solvers.problem import Problem

Part = TypeVar("Part")


class NodeQueue(Generic[Part]):
    """Bounds are on `Problem.sign` times the objective, so that lower is always better."""

    def __init__(self, problem: Problem[Any], task: str) -> None:
        self._problem, self._task = problem, task
        self._open: list[tuple[float, int, Part]] = []
        self._order = itertools.count()
        self._least_settled = math.inf

    def closes(self, bound: float) -> bool:
        ceiling = self._problem.ceiling
        if ceiling == math.inf:
            return bound == math.inf
        return bound >= ceiling - abs(ceiling) * self._problem.gap * 0.9

    def add(self, bound: float, part: Part) -> None:
        heapq.heappush(self._open, (bound, next(self._order), part))

    def settle(self, bound: float) -> None:
        """Record the bound of a part on which no more work will be done."""
        self._least_settled = min(self._least_settled, bound)

    def __iter__(self) -> Iterator[tuple[float, Part]]:
        """Each part that may hold a better policy. The caller adds it again, or settles it."""
        for done in itertools.count():
            if not self._open or self.closes(self._open[0][0]) or self._problem.deadline.passed:
                return
            self._problem.report(self._task, done)
            bound, _, part = heapq.heappop(self._open)
            yield bound, part

    def outcome(self) -> Outcome:
        problem = self._problem
        bound = min(self._least_settled, problem.ceiling, *(part[0] for part in self._open[:1]))
        if bound == math.inf:
            return Outcome(infeasible=True, solver_status="infeasible")
        unfinished = "time limit" if problem.deadline.passed else "gap not closed"
        status = "optimal" if self.closes(bound) else unfinished
        return Outcome(bound=problem.sign * bound, solver_status=status)
