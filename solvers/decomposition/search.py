"""Branch and bound over regions: the queue of them, lowest bound first."""

import math
import time
from dataclasses import dataclass
from typing import Any

import numpy as np

from perishlot.base.garbage import collection_paused
from perishlot.formulations.common.instance import Floats
from perishlot.solvers.deadline import Deadline
from perishlot.solvers.decomposition.incumbent import Incumbent
from perishlot.solvers.decomposition.relaxation import Region, Relaxation, View
from perishlot.solvers.decomposition.separation import Separation, separate
from perishlot.solvers.decomposition.visit import Visit
from perishlot.solvers.method import Outcome
from perishlot.solvers.problem import Problem
from perishlot.solvers.search.menu import Response
from perishlot.solvers.search.node_queue import NodeQueue
from perishlot.solvers.search.pricing import Priced

# Menus of waiting regions are kept up to so many figures, and made again beyond.
_MOST_KEPT = 12_000_000
# On so few rows SCIP may do better, and takes over if twice the time has not halved the gap.
_FEW_ROWS, _FIRST_REVIEW_SECONDS = 12, 1.5
_FIRST_FORCED_PROBE = 16


@dataclass
class _Node:
    region: Region
    prices: Floats
    view: View | None
    priced: Priced | None = None


def run(problem: Problem[Any]) -> Outcome:
    """Raises `NotApplicableError` if the model does not separate."""
    began = problem.deadline.elapsed
    # Infinities and NaN stand for rules that are absent, and for regions too wide to bound.
    with np.errstate(all="ignore"):
        try:
            with collection_paused():
                separation = separate(problem)
                search = None if separation.is_empty else _Search(problem, separation, began)
        except TimeoutError:
            return Outcome(solver_status="time limit")
        if search is None:
            return Outcome(infeasible=True, solver_status="infeasible")
        try:
            search.run()
        finally:
            search.incumbent.offer()
    if problem.best is None and problem.deadline.passed:
        problem.offer(problem.formulation.start(problem.instance))
    return search.queue.outcome()


class _Search:
    def __init__(self, problem: Problem[Any], separation: Separation, began: float) -> None:
        self._problem, self._relaxation = problem, Relaxation(separation)
        # To check a plan against the Pyomo model takes about half as long as it did to read that.
        reserve = (problem.deadline.elapsed - began) / 2
        self._deadline = Deadline(max(problem.deadline.remaining - reserve, 0))
        self.incumbent = Incumbent(problem, separation, self._relaxation, self._deadline)
        self.queue: NodeQueue[_Node] = NodeQueue(problem, "highs", lambda: self.incumbent.cost)
        self._kept = self._visited = 0

    def run(self) -> None:
        relaxation, began = self._relaxation, time.process_time()
        self._add(-math.inf, relaxation.first_regions(), np.eye(1, relaxation.links.count)[0])
        is_small = len(self._problem.instance.members) <= _FEW_ROWS
        review, earlier = began + _FIRST_REVIEW_SECONDS, math.inf
        for bound, node in self.queue:
            stalled = False
            if time.process_time() > review and self._visited > _FIRST_FORCED_PROBE:
                gap = min(self.incumbent.cost - bound, 1e30) if bound > -1e30 else math.inf
                stalled = gap > earlier / 2 and (is_small or gap == math.inf)
                review, earlier = 2 * time.process_time() - began, min(gap, 1e31)
            if stalled or self._deadline.passed:
                self.queue.settle(bound)
                return
            self._take_up(bound, node)

    def _add(self, bound: float, regions: list[Region], prices: Floats) -> None:
        """The prices of a region's parent give it a first bound, which often closes it."""
        for view in filter(None, self._relaxation.enclose(regions)):
            if self._kept < _MOST_KEPT:
                own, node = Response(view.menu, prices).bound, _Node(view.region, prices, view)
            else:
                priced = self.incumbent.price(view, prices, self.queue.cutoff)
                own, node = priced.bound, _Node(view.region, priced.response.prices, None)
            self._wait(max(bound, own), node)

    def _wait(self, bound: float, node: _Node) -> None:
        if self.queue.closes(bound):
            self.queue.settle(bound)
        else:
            self._kept += node.view.menu.use.size if node.view else 0
            self.queue.add(bound, node)

    def _take_up(self, bound: float, node: _Node) -> None:
        queue = self.queue
        self._kept -= node.view.menu.use.size if node.view else 0
        if (view := node.view or self._relaxation.enclose([node.region])[0]) is None:
            return
        priced = node.priced or self.incumbent.price(view, node.prices, queue.cutoff)
        if queue.closes(bound := max(bound, priced.bound)) or (node.view and bound > queue.lowest):
            self._wait(bound, _Node(node.region, node.prices, view, priced))
            return
        self._visited += 1
        is_due = self._visited >= _FIRST_FORCED_PROBE and self._visited.bit_count() == 1
        visit = Visit(self._relaxation, self.incumbent, queue, bound, view, priced)
        views, regions = visit.work(must_probe=is_due)
        for each in views:
            self._wait(visit.bound, _Node(each.region, priced.response.prices, each))
        if regions:
            self._add(visit.bound, regions, priced.response.prices)
        elif not views:
            queue.settle(visit.bound)
