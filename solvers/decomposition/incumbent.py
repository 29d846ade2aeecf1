"""The best plan so far, from the solutions of menus. Only the last is put to the Pyomo model."""

import math
from typing import Any

import numpy as np

from perishlot.formulations.common.instance import Floats
from perishlot.solvers.deadline import Deadline
from perishlot.solvers.decomposition.branching import FEW_COLUMNS
from perishlot.solvers.decomposition.plans import TOLERANCE, Plan, Plans
from perishlot.solvers.decomposition.relaxation import Relaxation, View
from perishlot.solvers.decomposition.separation import Separation
from perishlot.solvers.problem import Problem
from perishlot.solvers.search.core import FIRST_SPARE_OPTIONS, solve_core
from perishlot.solvers.search.menu import Found, Response
from perishlot.solvers.search.priced_sides import knapsack_bound
from perishlot.solvers.search.pricing import Priced, best_prices

_FINEST, _FINEST_TO_MEET_A_RULE = 1e-8, 1e-11
_POINTS_IN_A_ZOOM = 4_000
_SAMPLE_NODES = 100


class Incumbent:
    def __init__(
        self,
        problem: Problem[Any],
        separation: Separation,
        relaxation: Relaxation,
        deadline: Deadline,
    ) -> None:
        self._problem, self._separation, self._relaxation = problem, separation, relaxation
        self.gap, self.deadline = problem.gap, deadline
        self._plans = Plans(separation, relaxation)
        self._plan: Plan | None = None
        self._cost = math.inf
        tied = dict(relaxation.tied_coordinates)
        self._movable = [
            at for at in np.flatnonzero(~relaxation.integer).tolist() if at not in tied
        ]
        blocks = sum(each.count for each in relaxation.families)
        self._zoom = np.linspace(0, 1, min(max(_POINTS_IN_A_ZOOM // blocks // 2 * 2, 8), 64) + 1)

    @property
    def cost(self) -> float:
        return min(self._cost, self._problem.ceiling)

    def price(self, view: View, prices: Floats, cutoff: float) -> Priced:
        """The best prices for a view, no more closely than its width deserves."""
        start = Response(view.menu, prices)
        width = np.ptp(view.corners, axis=0) / np.abs(view.corners).max(axis=0)
        accuracy = max(self.gap / 20, np.nan_to_num(width).max(initial=0) ** 2 / 100)
        tolerance = accuracy * min(abs(start.bound), abs(self.cost))
        return best_prices(start, cutoff, tolerance, self.deadline)

    def consider(self, view: View, found: Found) -> float:
        """Try a solution of a view's menu, moved within its region. Returns its true cost."""
        plan = self._plans.of(view, found)
        if (best := self._keep(completed := self._completed(plan))) < math.inf and (
            not view.menu.columns.integer.all()
        ):
            plan = completed
        for place in reversed(self._movable):
            plan = self._moved(plan, place, view.region.low[place], view.region.high[place])
            best = min(best, self._keep(self._completed(plan)))
        return best

    def sample(self, view: View, priced: Priced, hope: float) -> None:
        """Look for a plan that costs no more than `hope`, among the exact figures at a point."""
        positions = [priced.position, 1.0 - priced.position][: len(priced.position)]
        samples = (
            self._relaxation.sample(view, self._plans.point_in(view, at)) for at in positions
        )
        tried = [
            (each, self.price(each, priced.response.prices, self.cost)) for each in samples if each
        ]
        if not tried:
            return
        view, priced = min(tried, key=lambda pair: pair[1].bound)
        gap = max(hope - priced.bound, self.gap / 4 * abs(hope))
        if priced.bound >= self.cost or self.consider(view, priced.mix) <= priced.bound + gap:
            return
        columns = view.menu.columns
        is_whole = columns.integer & self._relaxation.links.is_variable
        if 0 < is_whole.sum() <= FEW_COLUMNS:
            low, high = (np.where(is_whole, priced.columns.round(), end) for end in columns[:2])
            view = view._replace(
                menu=view.menu._replace(columns=columns._replace(low=low, high=high))
            )
            priced = self.price(view, priced.response.prices, self.cost)
        menu, response = view.menu, priced.response
        has_counts_only = len(self._relaxation.families[1].vertices) == 1
        found = (
            knapsack_bound(response, self.cost, gap / 2, self.deadline) if has_counts_only else None
        )
        if found and (found.weights is None or self.consider(view, found) <= found.bound + gap):
            return
        spare = min(len(menu.starts) + FIRST_SPARE_OPTIONS, len(menu.block) - 1)
        kept = response.option_bounds <= np.partition(response.option_bounds, spare)[spare]
        kept |= (menu.block < menu.leading) | (priced.weights > 0)
        is_contested = np.bincount(menu.block, kept)[menu.block] > 1
        kept |= is_contested & (np.bincount(menu.cell, kept)[menu.cell] > 0)
        found = solve_core(response, kept, self.cost, gap, self.deadline, _SAMPLE_NODES)
        if found.weights is not None:
            self.consider(view, found)

    def offer(self) -> None:
        """Give the problem the best plan, polished, for the exact evaluator to price and check."""
        if (plan := self._plan) is None or self._cost >= self._problem.ceiling:
            return
        root = self._relaxation.root
        for place in self._movable:
            value = plan.coordinates[place]
            low, high = np.clip(
                value + abs(value) * np.array([-2e-3, 2e-3]), root.low[place], root.high[place]
            )
            self._keep(plan := self._moved(plan, place, low, high, finely=True))
        self._separation.reading.load(self._plans.values(self._plan or plan))
        self._problem.offer_model(self._problem.model)

    def _completed(self, plan: Plan) -> Plan:
        if not self._relaxation.links.has_variables:
            return plan
        return self._plans.completed(plan, self.gap / 10, self.deadline)

    def _keep(self, plan: Plan) -> float:
        costs, excess = self._plans.judge(plan, plan.coordinates[:, None])
        cost = float(costs[0]) if excess[0] <= TOLERANCE else math.inf
        if cost < self._cost:
            self._plan, self._cost = plan, cost
        return cost

    def _moved(self, plan: Plan, place: int, low: float, high: float, finely: bool = False) -> Plan:
        """The plan with one coordinate at its best, by ever finer grids. Rules come before cost."""
        point, enough = plan.coordinates.copy(), 0 if finely else self.gap / 50
        while high - low > _FINEST_TO_MEET_A_RULE * max(abs(low), abs(high), 1e-9):
            grid = np.unique(
                np.append(np.minimum(low + (high - low) * self._zoom, high), point[place])
            )
            points = np.tile(point[:, None], len(grid))
            points[place] = grid
            costs, excess = self._plans.judge(plan, points)
            best = int(np.lexsort((costs, np.where(excess > 1e-14, excess, 0)))[0])
            point[place], step = grid[best], (high - low) * self._zoom[1]
            low, high = max(low, point[place] - step), min(high, point[place] + step)
            if excess[best] == math.inf:
                break
            near = np.abs(grid - point[place]) <= 1.01 * step
            gain = np.ptp(costs[near])
            if excess[best] <= TOLERANCE / 10:
                settled = gain <= enough * abs(costs[best]) or step <= _FINEST * abs(point[place])
                if settled or costs[best] - gain > self.cost:
                    break
            elif excess[best] > 2 * np.ptp(excess[near]) + TOLERANCE:
                break
        return plan._replace(coordinates=point)
