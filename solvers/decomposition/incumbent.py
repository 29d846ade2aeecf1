"""The best plan so far, from the solutions of menus. Only the last is put to the Pyomo model."""

import math
from typing import Any, NamedTuple

import numpy as np

from perishlot.formulations.common.instance import Floats, Integers
from perishlot.solvers.decomposition.relaxation import Relaxation, View, points_of
from perishlot.solvers.decomposition.separation import Separation
from perishlot.solvers.problem import Problem
from perishlot.solvers.search.core import Found, solve_core
from perishlot.solvers.search.menu import Columns, Menu, Response, starts_of
from perishlot.solvers.search.tape import Tape

# Well inside the tolerance with which a policy is judged.
_TOLERANCE = 1e-8
_FINEST, _FINEST_TO_MEET_A_RULE = 1e-8, 1e-11
_POINTS_IN_A_ZOOM = 4_000


class Plan(NamedTuple):
    coordinates: Floats
    cases: tuple[Integers, ...]
    """[block], for each family."""
    points: tuple[Floats, ...]
    """[decision, block], for each family."""
    columns: Floats


class Incumbent:
    def __init__(
        self, problem: Problem[Any], separation: Separation, relaxation: Relaxation
    ) -> None:
        self._problem, self._separation, self._relaxation = problem, separation, relaxation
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

    def consider(self, view: View, found: Found) -> float:
        """Try a solution of a view's menu, moved within its region. Returns its true cost."""
        plan = self._plan_of(view, found)
        if has_columns := self._relaxation.links.has_variables:
            plan = self._completed(plan)
        best = self._keep(plan)
        for place in self._movable:
            plan = self._moved(plan, place, view.region.low[place], view.region.high[place])
            best = min(best, self._keep(self._completed(plan) if has_columns else plan))
        return best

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
        self._separation.reading.load(self._values(self._plan or plan))
        self._problem.offer_model(self._problem.model)

    def _plan_of(self, view: View, found: Found) -> Plan:
        """Each block takes its heaviest cell, at the mean of that cell's weighted vertices."""
        assert found.weights is not None
        relaxation, cases, points = self._relaxation, [], []
        by_family = np.split(found.weights, [len(view.options[0].cell)])
        for blocks, (cells, cell, vertex, _), weights in zip(
            relaxation.families, view.options, by_family, strict=True
        ):
            taken = np.flatnonzero(weights > 1e-9)
            cell, vertex, weights = cell[taken], vertex[taken], weights[taken]
            starts = starts_of(cell)
            totals = np.add.reduceat(weights, starts)
            means = (
                np.add.reduceat(points_of(blocks, cells, cell, vertex) * weights, starts, axis=1)
                / totals
            )
            cell = cell[starts]
            order = np.lexsort((-totals, block := blocks.block[cells.case[cell]]))
            best = order[starts_of(block[order])]
            cell, means = cell[best], means[:, best]
            means = np.where(blocks.integer[:, cells.case[cell]], np.round(means), means)
            cases.append(cells.case[cell])
            points.append(np.clip(means, cells.low[:, cell], cells.high[:, cell]))
        return Plan(self.point_in(view, found.position), tuple(cases), tuple(points), found.columns)

    def point_in(self, view: View, position: Floats) -> Floats:
        point = position @ view.corners / position.sum()
        point = np.where(self._relaxation.integer, np.round(point), point)
        return np.asarray(np.clip(point, view.region.low, view.region.high))

    def _keep(self, plan: Plan) -> float:
        costs, excess = self._judge(plan, plan.coordinates[:, None])
        cost = float(costs[0]) if excess[0] <= _TOLERANCE else math.inf
        if cost < self._cost:
            self._plan, self._cost = plan, cost
        return cost

    def _moved(self, plan: Plan, place: int, low: float, high: float, finely: bool = False) -> Plan:
        """The plan with one coordinate at its best, by ever finer grids. Rules come before cost."""
        point, enough = plan.coordinates.copy(), 0 if finely else self._problem.gap / 50
        while high - low > _FINEST_TO_MEET_A_RULE * max(abs(low), abs(high), 1e-9):
            grid = np.unique(
                np.append(np.minimum(low + (high - low) * self._zoom, high), point[place])
            )
            points = np.tile(point[:, None], len(grid))
            points[place] = grid
            costs, excess = self._judge(plan, points)
            best = int(np.lexsort((costs, np.where(excess > 1e-14, excess, 0)))[0])
            point[place], step = grid[best], (high - low) * self._zoom[1]
            low, high = max(low, point[place] - step), min(high, point[place] + step)
            if excess[best] == math.inf:
                break
            near = np.abs(grid - point[place]) <= 1.01 * step
            # Beside a step the costs jump, and the gain is no more than the slope on the good side.
            swings = np.sort(np.abs(costs[near] - costs[best]))
            gain = (
                swings[-1]
                if finely or len(swings) < 3
                else np.fmin(swings[-1], 4 * swings[1] + enough * abs(costs[best]) * 2)
            )
            if excess[best] <= _TOLERANCE / 10:
                settled = gain <= enough * abs(costs[best]) or step <= _FINEST * abs(point[place])
                if settled or costs[best] - gain > self.cost:
                    break
            elif excess[best] > 2 * np.ptp(excess[near]) + _TOLERANCE:
                break
        return plan._replace(coordinates=point)

    def _judge(self, plan: Plan, coordinates: Floats) -> tuple[Floats, Floats]:
        """At each point of the coordinates: the cost, and the share by which a rule is passed."""
        sums, sizes, excess, columns = self._sums(plan, coordinates)
        for point, each in enumerate(columns if self._relaxation.links.has_variables else ()):
            terms = each.values * plan.columns[each.columns]
            sums[:, point] += np.bincount(each.sides, terms, len(sums))
            sizes[:, point] += np.bincount(each.sides, np.abs(terms), len(sums))
        sums[self._relaxation.links.idle] = 0
        excess = np.maximum(
            excess, np.where(sums[1:] > 0, sums[1:] / sizes[1:], 0).max(axis=0, initial=0)
        )
        defined = np.isfinite(sums).all(axis=0)
        return np.where(defined, sums[0], math.inf), np.where(defined, excess, math.inf)

    def _sums(
        self, plan: Plan, coordinates: Floats
    ) -> tuple[Floats, Floats, Floats, list[Columns]]:
        """[side, point]: the values and sizes without the columns, with every aggregate exact."""
        relaxation, count = self._relaxation, coordinates.shape[1]
        coordinates, shape = coordinates.copy(), (relaxation.links.count, count)

        def of_family(family: int, points: Floats) -> tuple[Floats, Floats, Floats]:
            blocks, case = relaxation.families[family], plan.cases[family].repeat(count)
            use, excess = blocks.at(case, np.tile(coordinates, blocks.count), points)
            keys = (blocks.sides.take(case, axis=1) * count + np.arange(len(case)) % count).ravel()
            sums, sizes = (
                np.bincount(keys, each.ravel(), math.prod(shape)).reshape(shape).astype(float)
                for each in (use, np.abs(use))
            )
            return sums, sizes, excess.reshape(-1, count).max(axis=0, initial=0)

        chain_points, row_points = (each.repeat(count, axis=1) for each in plan.points)
        rows = of_family(1, row_points)
        for _ in relaxation.tied_coordinates:
            for place, side in relaxation.tied_coordinates:
                coordinates[place] = rows[0][side]
            rows = of_family(1, row_points)
        for case, place, side in relaxation.tied_decisions:
            chain_points[place, case * count : (case + 1) * count] = rows[0][side]
        chain, (constants, columns) = of_family(0, chain_points), relaxation.links.at(coordinates)
        sums, sizes = rows[0] + chain[0] + constants, rows[1] + chain[1] + np.abs(constants)
        return sums, sizes, np.maximum(rows[2], chain[2]), columns

    def _completed(self, plan: Plan) -> Plan:
        """The plan with its best columns, or as it is if none will do."""
        sums, sizes, excess, (columns,) = self._sums(plan, plan.coordinates[:, None])
        if not (excess[0] <= _TOLERANCE and np.isfinite(sums).all()):
            return plan
        sums[1:] -= _TOLERANCE / 100 * sizes[1:]
        # One block with one option of no worth lends the sides their sizes.
        sides, one = np.arange(len(sums))[:, None], np.zeros(1, dtype=np.int64)
        menu = Menu(sizes[None] / 2, sides, (sums - sizes / 2).T, one, one, one, columns)
        response, problem = Response(menu, np.eye(1, len(sums))[0]), self._problem
        found = solve_core(
            response, one == 0, math.inf, problem.gap / 10 * sizes[0, 0], problem.deadline
        )
        if found.weights is None:
            return plan
        return plan._replace(
            columns=np.where(columns.integer, found.columns.round(), found.columns)
        )

    def _values(self, plan: Plan) -> dict[int, float]:
        """The value of each decision of the graph."""
        separation, relaxation, settled = self._separation, self._relaxation, dict[int, int]()
        values = {key: min(max(0.0, r.low), r.high) for key, r in separation.ranges.items()}
        coordinates = plan.coordinates.copy()
        for place, side in relaxation.tied_coordinates:
            sums = self._sums(plan, plan.coordinates[:, None])
            coordinates[place] = sums[1][side, 0] / 2
        values |= zip(separation.coordinates, coordinates.tolist(), strict=True)
        values |= zip(separation.columns, plan.columns.tolist(), strict=True)
        for blocks, cases, points in zip(relaxation.families, plan.cases, plan.points, strict=True):
            for case, point in zip(cases.tolist(), points.T.tolist(), strict=True):
                values |= {key: point[place] for key, place in blocks.places[case].items()}
                settled |= {key: term.node for key, term in blocks.cases[case].settled.items()}
        tape = Tape(separation.graph.nodes, list(values), list(settled.values()))
        found = tape.values(np.array(list(values.values()))[:, None])[:, 0]
        return values | dict(zip(settled, found.tolist(), strict=True))
