"""A proof for a continuous cycle: slices of the cycle time are bounded by LPs and MILPs, and split.

Each table is a band on a slice, so the bound's error shrinks with the square of its width.
"""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from perishlot.formulations.common.instance import Floats
from perishlot.solvers.backends.highs.linear import LinearModel
from perishlot.solvers.backends.highs.milp import Part
from perishlot.solvers.backends.highs.parts import ends_of, promising_options, refined, solve_part
from perishlot.solvers.method import Outcome
from perishlot.solvers.problem import Problem
from perishlot.solvers.search.bands import Band
from perishlot.solvers.search.node_queue import NodeQueue

# The widest slice at all, for a MILP, and for splitting a curve's chord; and the narrowest.
_WIDEST, _WIDEST_MILP, _WIDEST_WITH_CHORDS, _NARROWEST = 0.5, 0.05, 1e-3, 1e-7
_PARTS = 4
# A cell is one count of one row on one slice. A million make an LP that takes gigabytes.
_CELLS_AT_ONCE, _MOST_CELLS = 300_000, 1_000_000
# After this many splits that raise no bound, the bands do not suit the model.
_MOST_IDLE_SPLITS = 300


class _Slices(NamedTuple):
    """Some slices that are yet to be tabulated, with what they inherit."""

    ends: Floats
    """[slice, 2]"""
    fewest: Floats
    most: Floats
    parent: Part


def search_slices(problem: Problem[Any], shortest: float, longest: float) -> Outcome:
    """Raises `NoBandError` if the model uses a function that has no band."""
    return _Search(problem).run(shortest, longest)


class _Search:
    def __init__(self, problem: Problem[Any]) -> None:
        self._problem = problem
        self._queue: NodeQueue[_Slices | tuple[LinearModel, Part]] = NodeQueue(problem, "highs")
        self._patience = _MOST_IDLE_SPLITS

    def run(self, shortest: float, longest: float) -> Outcome:
        counts = self._problem.model.deliveries.values()
        fewest, most = np.array([count.bounds for count in counts], dtype=np.float64).T
        ends = _split(shortest, longest, math.ceil(_width(shortest, longest) / _WIDEST))
        self._queue.add(-math.inf, _Slices(ends, np.ceil(fewest), np.floor(most), Part(0)))
        with np.errstate(all="ignore"):
            for floor, task in self._queue:
                if self._patience < 0:
                    self._queue.settle(floor)
                    break
                if isinstance(task, _Slices):
                    self._tabulate(floor, task)
                else:
                    self._work_on(floor, *task)
        return self._queue.outcome()

    def _tabulate(self, floor: float, slices: _Slices) -> None:
        problem, queue = self._problem, self._queue
        ends, fewest, most, parent = slices
        floors = np.full(len(ends), floor)
        if problem.tightening:
            floors = np.maximum(floors, problem.tightening.floors(*ends.T))
            kept = floors < problem.ceiling
            if not kept.any():
                return
            ends, floors = ends[kept], floors[kept]
            ranges = np.array([problem.tightening.counts(*each) for each in ends])
            fewest = np.maximum(fewest, ranges[:, 0].min(axis=0))
            most = np.minimum(most, ranges[:, 1].max(axis=0))
        if (fewest > most).any():
            return
        counts = range(int(fewest.min()), int(most.max()) + 1)
        cells = len(ends) * len(counts) * len(fewest)
        if cells > _CELLS_AT_ONCE and len(ends) > 1:
            for half in np.array_split(np.arange(len(ends)), 2):
                queue.add(floors[half].min(), slices._replace(ends=ends[half]))
            return
        if cells > _CELLS_AT_ONCE and problem.tightening and _width(*ends[0]) > _WIDEST_MILP:
            # The exact search leaves fewer counts on a narrower slice, and costs far less.
            queue.add(floors[0], slices._replace(ends=_split(*ends[0])))
            return
        if cells > _MOST_CELLS:
            queue.settle(floors[0])
            self._patience = -1
            return
        cycles = Band(ends.mean(axis=1), np.diff(ends)[:, 0] / 2)
        try:
            linear = LinearModel(
                problem.model, cycles, [counts] * len(ends), problem.deadline, (fewest, most)
            )
        except TimeoutError:
            queue.settle(floors.min())
            return
        floors = np.fmax(floors, linear.extent(linear.objective)[0])
        for cycle in np.flatnonzero(linear.possible()).tolist():
            part = Part(cycle, ranges=parent.ranges, touches=parent.touches)
            queue.add(floors[cycle], (linear, part))

    def _work_on(self, floor: float, linear: LinearModel, part: Part) -> None:
        problem, queue = self._problem, self._queue
        short, long = ends_of(linear, part)
        width = _width(short, long)
        # About the share of the objective that bands this wide lose. No MILP wins that back.
        blur = width**2 / 8
        milp, solution = solve_part(problem, linear, part, max(problem.gap / 4, blur))
        bound = max(floor, solution.bound)
        if queue.closes(bound):
            queue.settle(bound)
            return
        if not part.integer:
            part = replace(part, floors=solution.floors)
            if width < _WIDEST_MILP and not 3 * blur * abs(bound) > problem.ceiling - bound:
                queue.add(bound, (linear, replace(part, integer=True)))
                return

        self._patience = -1 if width < _NARROWEST else self._patience - (bound == floor)
        counts = linear.counts[linear.pairs(part.cycle)]
        options = promising_options(problem, linear, part)
        fewest = np.where(options, counts, np.inf).min(axis=1)
        most = np.where(options, counts, 0).max(axis=1)
        parents = [part]
        if solution.deliveries is not None:
            parents = refined(linear, milp, part, solution, split=width < _WIDEST_WITH_CHORDS)
        for parent in parents:
            queue.add(bound, _Slices(_split(short, long), fewest, most, parent))


def _width(shortest: float, longest: float) -> float:
    return math.log(longest / shortest)


def _split(shortest: float, longest: float, parts: int = _PARTS) -> Floats:
    edges = np.geomspace(shortest, longest, parts + 1)
    return np.column_stack([edges[:-1], edges[1:]])
