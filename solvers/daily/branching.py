"""Branch and bound on the integers that all buyers share: the set-ups, and such as vans and vats."""

import heapq
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from perishlot.formulations.common.instance import Flags, Floats, Integers
from perishlot.solvers.daily.domain import ExplicitDomain
from perishlot.solvers.daily.volume import Volume
from perishlot.solvers.deadline import Deadline


def is_in_doubt(node: Volume) -> Flags:
    """By explicit variable: whether it is a shared integer whose mean is far from whole."""
    doubts, shared = np.zeros(len(node.mean), dtype=bool), node.problem.shared_integers
    doubts[shared] = _fractionality(node)[shared] > node.problem.parameters.nearly_whole
    return doubts


def _fractionality(node: Volume) -> Floats:
    return node.mean % 1 * (1 - node.mean % 1)


def branching_scores(node: Volume) -> Floats:
    """By explicit variable. Any undecided integer would be as valid as that with the highest.

    A set-up counts by its sales. An added integer counts by its cost, and only while it is in doubt
    and no set-up is. Its range may be endless, so a leaf leaves it undecided.
    """
    problem, y, doubts = node.problem, node.problem.model.set_up.places, is_in_doubt(node)
    weights = np.zeros(len(node.mean))
    if doubts.any() and not doubts[y].any():
        weights = doubts * (np.abs(problem.cost[problem.explicit]) + problem.money.mean())
    elif (undecided := node.domain.setups.undecided).any():
        weights[y] = undecided * (node.sales_of_batches() + 1e-100)
    return weights * (_fractionality(node) + 1e-3)


def children(node: Volume, places: Integers, deadline: Deadline, cutoff: float) -> list[Volume]:
    """With these variables rounded up, and down. If they are several, that leaves plans out."""
    below = np.minimum(np.floor(node.mean[places]), node.domain.upper[places] - 1)
    domains = (node.domain.within(places, *x) for x in ((below + 1, np.inf), (-np.inf, below)))
    ascent = node.problem.parameters.node
    return [node.restricted(domain).converge(ascent, deadline, cutoff) for domain in domains]


class _DailyNode(NamedTuple):
    bound: float
    number: int
    domain: ExplicitDomain
    start: Volume
    """Its own multipliers or, to save memory, an ancestor's."""


class BranchingTree:
    """Best-first branch and bound."""

    def __init__(self, root: Volume) -> None:
        self._parameters = root.problem.parameters
        self._open = [_DailyNode(root.bound, 0, root.domain, root)]
        self.nodes, self.least_closed = 0, np.inf

    @property
    def least_open(self) -> float:
        return self._open[0].bound if self._open else np.inf

    def step(self, cutoff: float, deadline: Deadline) -> Iterator[tuple[float, Volume, bool]]:
        """Branch on the node with the lowest bound.

        Yields each nearly whole child with its bound. A leaf yields itself and True, and is the
        caller's from then on.
        """
        parameters = self._parameters
        bound, _, domain, start = self._open[0]
        node, y = start, start.problem.model.set_up.places
        if start.domain is not domain:
            node = start.restricted(domain).converge(parameters.node, deadline, cutoff)
        if not (scores := branching_scores(node)).any():
            heapq.heappop(self._open)
            yield bound, node, True
            return
        both = children(node, scores.argmax()[None], deadline, cutoff)
        heapq.heappop(self._open)
        is_roomy = len(self._open) * node.relaxation.grid.may_use.size < parameters.most_stored
        for child in both:
            self.nodes += 1
            if (least := max(child.bound, bound)) >= cutoff:
                self.least_closed = min(self.least_closed, least)
            else:
                entry = _DailyNode(least, self.nodes, child.domain, child if is_roomy else start)
                heapq.heappush(self._open, entry)
        for child in both:
            if child.bound < cutoff and not is_in_doubt(child)[y].any():
                yield child.bound, child, False
