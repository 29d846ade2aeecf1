"""Branch and bound over regions: price the links, drop dear cells, and cut or solve the rest."""

import math
import time
from dataclasses import dataclass
from typing import Any

import numpy as np

from perishlot.formulations.common.instance import Floats
from perishlot.solvers.decomposition.branching import FEW_COLUMNS, Branching
from perishlot.solvers.decomposition.incumbent import Incumbent
from perishlot.solvers.decomposition.relaxation import Region, Relaxation, View
from perishlot.solvers.decomposition.separation import Separation, separate
from perishlot.solvers.method import Outcome
from perishlot.solvers.problem import Problem
from perishlot.solvers.search.core import FIRST_SPARE_OPTIONS, Found, solve_core, widening_cores
from perishlot.solvers.search.menu import Response
from perishlot.solvers.search.node_queue import NodeQueue
from perishlot.solvers.search.pricing import Priced, best_prices

# Menus of waiting regions are kept up to so many figures, and made again beyond.
_MOST_KEPT = 20_000_000
# Until there is a plan, one is taken to lie this far above the bound.
_LIKELY_GAP = 2e-3
# On so few rows SCIP may do better, and takes over if twice the time has not halved the gap.
_FEW_ROWS, _FIRST_REVIEW_SECONDS = 12, 1.5
_FIRST_PROBE = 16
_SAMPLE_NODES = 100
# Of the objective, for a box of width 1.
_STEEPEST = 0.1
_WHOLE = 1e-6


@dataclass
class _Node:
    region: Region
    prices: Floats
    view: View | None
    priced: Priced | None = None


def run(problem: Problem[Any]) -> Outcome:
    """Raises `NotApplicableError` if the model does not separate."""
    # Infinities and NaN stand for rules that are absent, and for regions too wide to bound.
    with np.errstate(all="ignore"):
        try:
            separation = separate(problem)
        except TimeoutError:
            return Outcome(solver_status="time limit")
        if separation.is_empty:
            return Outcome(infeasible=True, solver_status="infeasible")
        search = _Search(problem, separation)
        try:
            search.run()
        finally:
            search.incumbent.offer()
    if problem.best is None and problem.deadline.passed:
        problem.offer(problem.formulation.start(problem.instance))
    return search.queue.outcome()


class _Search:
    def __init__(self, problem: Problem[Any], separation: Separation) -> None:
        self._problem, self._relaxation = problem, Relaxation(separation)
        self.incumbent = Incumbent(problem, separation, self._relaxation)
        self.queue: NodeQueue[_Node] = NodeQueue(problem, "highs", lambda: self.incumbent.cost)
        self._kept = self._visited = 0
        self._is_small = len(problem.instance.members) <= _FEW_ROWS

    def run(self) -> None:
        relaxation = self._relaxation
        self._add(-math.inf, relaxation.first_regions(), np.eye(1, relaxation.links.count)[0])
        began = time.process_time()
        review, earlier = began + _FIRST_REVIEW_SECONDS, math.inf
        for bound, node in self.queue:
            if time.process_time() > review and self._visited > _FIRST_PROBE:
                gap = min(self.incumbent.cost - bound, 1e30) if bound > -1e30 else math.inf
                if gap > earlier / 2 and (self._is_small or gap == math.inf):
                    self.queue.settle(bound)
                    return
                review, earlier = 2 * time.process_time() - began, min(gap, 1e31)
            self._visit(bound, node)

    def _add(self, bound: float, regions: list[Region], prices: Floats) -> None:
        for view in filter(None, self._relaxation.enclose(regions)):
            response, node = Response(view.menu, prices), _Node(view.region, prices, view)
            own = max(bound, response.bound)
            if self._kept > _MOST_KEPT:
                own = max(own, self._price(view, prices).bound)
                node.view = None
            if self.queue.closes(own):
                self.queue.settle(own)
            else:
                self._kept += view.menu.use.size if node.view else 0
                self.queue.add(own, node)

    def _price(self, view: View, prices: Floats) -> Priced:
        start = Response(view.menu, prices)
        width = np.ptp(view.corners, axis=0) / np.abs(view.corners).max(axis=0)
        accuracy = max(self._problem.gap / 20, np.nan_to_num(width).max(initial=0) ** 2 / 100)
        tolerance = accuracy * min(abs(start.bound), abs(self.incumbent.cost))
        return best_prices(start, self.queue.cutoff, tolerance, self._problem.deadline)

    def _visit(self, bound: float, node: _Node) -> None:
        queue = self.queue
        if node.view is None:
            (node.view,) = self._relaxation.enclose([node.region])
            self._kept += node.view.menu.use.size if node.view else 0
        if (view := node.view) is None:
            return
        if node.priced is None:
            node.priced = self._price(view, node.prices)
            bound = max(bound, node.priced.bound)
            if not queue.closes(bound) and bound > queue.lowest:
                queue.add(bound, node)
                return
        self._kept -= view.menu.use.size
        if queue.closes(bound):
            queue.settle(bound)
        else:
            self._visited += 1
            self._work_on(bound, view, node.priced)

    def _work_on(self, bound: float, view: View, priced: Priced) -> None:
        queue, response, taken = self.queue, priced.response, None
        branching = Branching(self._relaxation, view, response, queue.cutoff)
        size = min(abs(bound), abs(self.incumbent.cost))
        least_gap = self._problem.gap / 4 * size

        def room() -> float:
            return queue.cutoff - bound if queue.cutoff < math.inf else _LIKELY_GAP * size

        # A step in a narrow box is the likely place of a good plan, and no cut will remove it.
        blur = min(branching.blur, _STEEPEST * branching.width * size or math.inf)
        is_due = self._visited >= _FIRST_PROBE and self._visited.bit_count() == 1
        hope = bound + blur + 2 * least_gap if blur < room() or is_due else math.inf
        if hope < self.incumbent.cost:
            self.incumbent.consider(view, _as_found(priced))
        if blur < room() and self._branch_on_column(bound, view, priced):
            return
        lump = branching.lump(priced.weights)

        def is_sharp() -> bool:
            """Whether whole choices matter far more than narrower enclosures, which cost less."""
            factor = 3 if blur == branching.blur and branching.width else 30
            return blur <= max(min(room(), lump) / factor, least_gap)

        if hope < self.incumbent.cost and (branching.has_sloped_rows or not is_sharp()):
            self._sample(view, priced, hope)
            hope = math.inf
        if is_sharp() and not (branching.has_wide_count or queue.closes(bound)):
            gap, deadline = max(least_gap, blur), self._problem.deadline
            for found in widening_cores(response, queue.cutoff, gap, deadline):
                bound = max(bound, found.bound)
                if found.weights is not None:
                    self.incumbent.consider(view, found)
                    taken = found.weights > _WHOLE
                if queue.closes(bound) or not is_sharp():
                    break
            if taken is not None and bound + 2 * (blur + least_gap) < self.incumbent.cost > hope:
                self._sample(view, priced, bound + blur + least_gap)

        tolerance = max(least_gap, room() / 20)
        if queue.closes(bound) or not (parts := branching.children(queue.cutoff, tolerance, taken)):
            queue.settle(bound)
            return
        bounds = response.cell_bounds
        queue.settle(bounds.min(where=bounds >= queue.cutoff, initial=math.inf))
        self._add(bound, parts, response.prices)

    def _branch_on_column(self, bound: float, view: View, priced: Priced) -> bool:
        """With few whole columns, one LP for each branch is far cheaper than a MILP."""
        columns, values = view.menu.columns, priced.columns
        fractional = columns.integer & (np.abs(values - values.round()) > _WHOLE)
        if columns.integer.sum() > FEW_COLUMNS or not fractional.any():
            return False
        first = np.arange(len(values)) == fractional.argmax()
        below = columns.low, np.where(first, np.floor(values), columns.high)
        above = np.where(first, np.ceil(values), columns.low), columns.high
        for low, high in (below, above):
            menu = view.menu._replace(columns=columns._replace(low=low, high=high))
            part = view._replace(region=view.region._replace(columns=(low, high)), menu=menu)
            self._kept += menu.use.size
            self.queue.add(bound, _Node(part.region, priced.response.prices, part))
        return True

    def _sample(self, view: View, priced: Priced, hope: float) -> None:
        """Look for a plan that costs no more than `hope`, among the exact figures at one point."""
        problem, incumbent = self._problem, self.incumbent
        positions = [priced.position, 1.0 - priced.position][: len(priced.position)]
        samples = (self._relaxation.sample(view, incumbent.point_in(view, at)) for at in positions)
        tried = [(each, self._price(each, priced.response.prices)) for each in samples if each]
        if not tried:
            return
        sample, priced = min(tried, key=lambda pair: pair[1].bound)
        if priced.bound >= incumbent.cost or incumbent.consider(sample, _as_found(priced)) <= hope:
            return
        menu, bounds = sample.menu, priced.response.option_bounds
        spare = min(len(menu.starts) + FIRST_SPARE_OPTIONS, len(bounds) - 1)
        kept = (menu.block < menu.leading) | (bounds <= np.partition(bounds, spare)[spare])
        gap = max(hope - priced.bound, problem.gap / 4 * abs(hope))
        found = solve_core(
            priced.response, kept, incumbent.cost, gap, problem.deadline, _SAMPLE_NODES
        )
        if found.weights is not None:
            incumbent.consider(sample, found)


def _as_found(priced: Priced) -> Found:
    """The mix that attains a bound, as if it were a solution."""
    integer = priced.response.menu.columns.integer
    columns = np.where(integer, priced.columns.round(), priced.columns)
    return Found(priced.bound, priced.weights, priced.position, columns)
