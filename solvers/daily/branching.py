"""Branch and bound on the integers that the buyers share: set-ups, and such as vans and vats."""

import heapq
from typing import NamedTuple

import numpy as np

from perishlot.formulations.common.instance import Floats, Integers
from perishlot.solvers.daily.incumbent import Incumbent
from perishlot.solvers.daily.problem import ExplicitDomain
from perishlot.solvers.daily.volume import Volume
from perishlot.solvers.deadline import Deadline


def branching_variable(node: Volume) -> Integers:
    """The most fractional, by its cost. Any undecided integer would be as valid. A leaf has none.

    An added integer waits until no set-up is in doubt, unless it costs far more than they do. Its
    range may be endless, so it is left undecided while it is nearly whole.
    """
    problem, y, doubts = node.problem, node.problem.model.set_up.places, node.doubts
    costs = np.abs(problem.cost[problem.explicit]) + problem.money.mean() / 100
    scores = doubts * costs * (costs > 2 * costs[y].max() * doubts[y].any())
    if not scores.any():
        weights = problem.money[:, None] * node.domain.setups.undecided
        scores[y] = weights * (node.mean[y] ** 2 * (1 - node.mean[y]) + 1e-3)
    return np.flatnonzero(scores == (scores.max() or np.inf))[:1]


def children(node: Volume, places: Integers, deadline: Deadline, cutoff: float) -> list[Volume]:
    """With these variables rounded up, and down. If they are several, that leaves plans out."""
    below: Floats = np.minimum(np.floor(node.mean[places]), node.domain.upper[places] - 1)
    up = node.domain.within(places, below + 1, np.inf)
    down = node.domain.within(places, -np.inf, below)
    return [node.moved_to(domain).ascend(deadline, cutoff) for domain in (up, down)]


class _DailyNode(NamedTuple):
    bound: float
    number: int
    domain: ExplicitDomain
    start: Volume | None = None
    """Its own multipliers or, to save memory, an ancestor's. A leaf needs none."""
    seconds: float = 0.0
    """For HiGHS's next visit to a leaf."""


class BranchingTree:
    """It goes best first. HiGHS has each leaf, for twice as long on each visit."""

    def __init__(self, root: Volume, incumbent: Incumbent) -> None:
        self._incumbent, self._parameters = incumbent, root.problem.parameters
        self._open = [_DailyNode(root.bound, 0, root.domain, root)]
        self._leaves: list[_DailyNode] = []
        self._least_closed, self._milp_seconds, self.nodes, self._count = np.inf, 0.0, 0, 0

    @property
    def least_open(self) -> float:
        return min((heap[0].bound for heap in (self._open, self._leaves) if heap), default=np.inf)

    @property
    def bound(self) -> float:
        return min(self.least_open, self._least_closed)

    def step(self) -> list[Volume]:
        """Work on the lowest bound. Returns the nodes whose set-ups are worth a plan."""
        deadline, cutoff = self._incumbent.deadline, self._incumbent.cutoff
        least, parameters = self._open[0].bound if self._open else np.inf, self._parameters
        has_time = self._milp_seconds < parameters.leaf_share * deadline.elapsed
        if self.least_open < least and (has_time or least >= cutoff):
            self._visit_leaf()
            return []
        bound, _, domain, start, _ = self._open[0]
        assert start is not None
        node, y = start, start.problem.model.set_up.places
        if start.domain is not domain:
            node = start.moved_to(domain).ascend(deadline, cutoff)
        if not len(variable := branching_variable(node)):
            leaf = node.moved_to(domain, as_leaf=True).ascend(deadline, cutoff)
            heapq.heappop(self._open)
            self._keep(max(bound, leaf.bound), domain, seconds=parameters.brief_seconds)
            return [leaf]
        both = children(node, variable, deadline, cutoff)
        heapq.heappop(self._open)
        is_roomy = len(self._open) * node.relaxation.grid.may_use.size < parameters.most_stored
        for child in both:
            self.nodes += 1
            self._keep(max(child.bound, bound), child.domain, child if is_roomy else start)
        return [child for child in both if child.bound < cutoff and not child.doubts[y].any()]

    def _visit_leaf(self) -> None:
        leaf, clock = self._leaves[0], Deadline(None)
        bound = self._incumbent.solve_milp(leaf.domain, leaf.seconds)
        self._milp_seconds += clock.elapsed
        heapq.heappop(self._leaves)
        was_cut_short = clock.elapsed > leaf.seconds / 2  # Otherwise more time would not help.
        self._keep(max(leaf.bound, bound), leaf.domain, seconds=2 * leaf.seconds * was_cut_short)

    def _keep(
        self, bound: float, domain: ExplicitDomain, start: Volume | None = None, seconds: float = 0
    ) -> None:
        best, self._count = self._incumbent, self._count + 1
        if bound < best.cutoff and (start or (seconds and bound < best.milp_ceiling)):
            node = _DailyNode(bound, self._count, domain, start, seconds)
            heapq.heappush(self._open if start else self._leaves, node)
        else:
            self._least_closed = min(self._least_closed, bound)
