"""A plan of a separated model: its exact cost at many coordinates at once, and its variables."""

import math
from typing import NamedTuple

import numpy as np

from perishlot.formulations.common.instance import Floats, Integers
from perishlot.solvers.deadline import Deadline
from perishlot.solvers.decomposition.relaxation import Relaxation, View, points_of
from perishlot.solvers.decomposition.separation import Separation
from perishlot.solvers.search.core import solve_core
from perishlot.solvers.search.menu import Columns, Found, Menu, Response, starts_of
from perishlot.solvers.search.tape import Tape

TOLERANCE = 1e-8
"""The share by which a plan may pass a rule: well inside that with which a policy is judged."""


class Plan(NamedTuple):
    coordinates: Floats
    cases: tuple[Integers, ...]
    """[block], for each family."""
    points: tuple[Floats, ...]
    """[decision, block], for each family."""
    columns: Floats


class Plans:
    def __init__(self, separation: Separation, relaxation: Relaxation) -> None:
        self._separation, self._relaxation = separation, relaxation

    def of(self, view: View, found: Found) -> Plan:
        """Each block takes its heaviest case and counts, and there its mean real decisions."""
        assert found.weights is not None
        cases, points = [], []
        by_family = np.split(found.weights, [len(view.options[0].cell)])
        for blocks, (cells, cell, vertex, _), weights in zip(
            self._relaxation.families, view.options, by_family, strict=True
        ):
            taken = np.flatnonzero(weights > 1e-9)
            cell, weights, case = cell[taken], weights[taken], cells.case[cell[taken]]
            values, integer = points_of(blocks, cells, cell, vertex[taken]), blocks.integer[:, case]
            kinds = np.vstack([case, cells.low[:, cell] * integer])
            starts = np.flatnonzero(np.diff(kinds, prepend=-1.5).any(axis=0))
            totals = np.add.reduceat(weights, starts)
            means = np.add.reduceat(values * weights, starts, axis=1) / totals
            ends = (each.reduceat(values, starts, axis=1) for each in (np.minimum, np.maximum))
            means = np.where(integer[:, starts], means.round(), np.clip(means, *ends))
            order = np.lexsort((-totals, block := blocks.block[case[starts]]))
            best = order[starts_of(block[order])]
            cases.append(case[starts[best]])
            points.append(means[:, best])
        columns = np.where(view.menu.columns.integer, found.columns.round(), found.columns)
        return Plan(self.point_in(view, found.position), tuple(cases), tuple(points), columns)

    def point_in(self, view: View, position: Floats) -> Floats:
        point = position @ view.corners / position.sum()
        point = np.where(self._relaxation.integer, np.round(point), point)
        return np.asarray(np.clip(point, view.region.low, view.region.high))

    def judge(self, plan: Plan, coordinates: Floats) -> tuple[Floats, Floats]:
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
        coordinates, rows = self._rows_at(plan, coordinates)
        count = coordinates.shape[1]
        points = plan.points[0].repeat(count, axis=1)
        for case, place, side in self._relaxation.tied_decisions:
            points[place, case * count : (case + 1) * count] = rows[0][side]
        chain = self._family_at(0, plan, coordinates, points)
        constants, columns = self._relaxation.links.at(coordinates)
        sums, sizes = rows[0] + chain[0] + constants, rows[1] + chain[1] + np.abs(constants)
        return sums, sizes, np.maximum(rows[2], chain[2]), columns

    def _rows_at(self, plan: Plan, coordinates: Floats) -> tuple[Floats, tuple[Floats, ...]]:
        """The coordinates with those that are aggregates set to their sums, and the rows there."""
        coordinates, tied = coordinates.copy(), self._relaxation.tied_coordinates
        points = plan.points[1].repeat(coordinates.shape[1], axis=1)
        rows = self._family_at(1, plan, coordinates, points)
        for _ in tied:
            for place, side in tied:
                coordinates[place] = rows[0][side]
            rows = self._family_at(1, plan, coordinates, points)
        return coordinates, rows

    def _family_at(
        self, family: int, plan: Plan, coordinates: Floats, points: Floats
    ) -> tuple[Floats, ...]:
        """Its sums and their sizes, [side, point]; and the worst excess over a rule of its own."""
        blocks, count = self._relaxation.families[family], coordinates.shape[1]
        case, shape = plan.cases[family].repeat(count), (self._relaxation.links.count, count)
        use, excess = blocks.at(case, np.tile(coordinates, blocks.count), points)
        keys = (blocks.sides.take(case, axis=1) * count + np.arange(len(case)) % count).ravel()
        sums, sizes = (
            np.bincount(keys, each.ravel(), math.prod(shape)).reshape(shape).astype(np.float64)
            for each in (use, np.abs(use))
        )
        return sums, sizes, excess.reshape(-1, count).max(axis=0, initial=0)

    def completed(self, plan: Plan, gap: float, deadline: Deadline) -> Plan:
        """The plan with its best columns, or as it is if none will do."""
        sums, sizes, excess, (columns,) = self._sums(plan, plan.coordinates[:, None])
        if not (excess[0] <= TOLERANCE and np.isfinite(sums).all()):
            return plan
        sums[1:] -= TOLERANCE / 2 * sizes[1:]
        # One block with one option of no worth lends the sides their sizes.
        sides, one = np.arange(len(sums))[:, None], np.zeros(1, dtype=np.int64)
        menu = Menu(sizes[None] / 2, sides, (sums - sizes / 2).T, one, one, one, columns)
        response = Response(menu, np.eye(1, len(sums))[0])
        found = solve_core(response, one == 0, math.inf, gap * sizes[0, 0], deadline)
        if found.weights is None:
            return plan
        return plan._replace(
            columns=np.where(columns.integer, found.columns.round(), found.columns)
        )

    def values(self, plan: Plan) -> dict[int, float]:
        """The value of each decision of the graph."""
        separation, relaxation, settled = self._separation, self._relaxation, dict[int, int]()
        values = {key: min(max(0.0, r.low), r.high) for key, r in separation.ranges.items()}
        coordinates = self._rows_at(plan, plan.coordinates[:, None])[0][:, 0]
        values |= zip(separation.coordinates, coordinates.tolist(), strict=True)
        values |= zip(separation.columns, plan.columns.tolist(), strict=True)
        for blocks, cases, points in zip(relaxation.families, plan.cases, plan.points, strict=True):
            for case, point in zip(cases.tolist(), points.T.tolist(), strict=True):
                values |= {key: point[place] for key, place in blocks.places[case].items()}
                settled |= {key: term.node for key, term in blocks.cases[case].settled.items()}
        tape = Tape(separation.graph.nodes, list(values), list(settled.values()))
        found = tape.values(np.array(list(values.values()))[:, None])[:, 0]
        return values | dict(zip(settled, found.tolist(), strict=True))
