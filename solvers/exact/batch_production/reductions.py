"""The search's bounds, lent to the back ends that take over under further constraints."""

import numpy as np

from perishlot.formulations.batch_production.instance import BatchProduction
from perishlot.formulations.common.instance import Floats
from perishlot.solvers.exact.batch_production.incumbent import Incumbent
from perishlot.solvers.exact.batch_production.knapsack import option_bounds
from perishlot.solvers.exact.batch_production.relaxation import Relaxation
from perishlot.solvers.exact.batch_production.rows import Boxes, first_parts, geometric_parts
from perishlot.solvers.problem import Problem

_PARTS = 4


class Reductions:
    """A `Tightening` for batch production."""

    def __init__(self, problem: Problem[BatchProduction], relaxation: Relaxation) -> None:
        self._problem, self._relaxation = problem, relaxation

    def floors(self, shortest: Floats, longest: Floats) -> Floats:
        with np.errstate(all="ignore"):
            boxes, owners = self._boxes(shortest, longest)
            self._relaxation.bound(boxes, self._incumbent())
        floors = np.full(len(shortest), np.inf)
        np.minimum.at(floors, owners, boxes.bound)
        return floors

    def counts(self, shortest: float, longest: float) -> tuple[Floats, Floats]:
        options, incumbent = self._relaxation.options, self._incumbent()
        size = len(self._problem.instance.buyers)
        if self._problem.best is None:
            return np.ones(size), np.full(size, np.inf)
        fewest, most = np.full(size, np.inf), np.zeros(size)
        with np.errstate(all="ignore"):
            boxes, _ = self._boxes(np.array([shortest]), np.array([longest]))
            boxes, menus, coupling, _ = self._relaxation.bound(boxes, incumbent)
            for row in np.flatnonzero(boxes.bound < incumbent.cost):
                menu, price = menus.take([row]), boxes.price[row]
                counts, *_, bounds = option_bounds(
                    options, menu, coupling.take([row]), price, incumbent.cost
                )
                barred = bounds >= incumbent.cost
                fewest = np.minimum(fewest, np.where(barred, np.inf, counts).min(axis=1))
                most = np.maximum(most, np.where(barred, 0, counts).max(axis=1))
        return fewest, most

    def _incumbent(self) -> Incumbent:
        """Only a policy that meets the added constraints too may cut anything off."""
        incumbent = Incumbent(self._relaxation.options, self._relaxation.region, gap=0.0)
        incumbent.cost = self._problem.ceiling
        return incumbent

    def _boxes(self, shortest: Floats, longest: Floats) -> tuple[Boxes, np.ndarray]:
        """Boxes that cover some ranges of cycle times, and the range that each belongs to."""
        instance = self._problem.instance
        if instance.whole_days:
            first, last = (np.rint(end / instance.day).astype(int) for end in (shortest, longest))
            days = [np.arange(low, high + 1) for low, high in zip(first, last, strict=True)]
            cycles, sizes = np.concatenate(days)[:, None] * instance.day, last - first + 1
        else:
            cycles = geometric_parts(np.stack([shortest, longest], axis=1), _PARTS)
            sizes = np.full(len(shortest), _PARTS)
        rates = first_parts(*self._relaxation.region.rate)
        return Boxes.grid(cycles, rates), np.repeat(np.arange(len(sizes)), sizes * len(rates))
