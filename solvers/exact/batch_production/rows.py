"""Records of arrays that run over boxes along their first axis."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from perishlot.formulations.batch_production.instance import BatchProduction
from perishlot.formulations.common.instance import Floats, Integers
from perishlot.solvers.exact.batch_production.region import ROUNDING, Region

_GOLDEN = (math.sqrt(5) - 1) / 2


@dataclass
class Rows:
    def take(self, rows: Any) -> Self:
        return type(self)(*(column[rows] for column in vars(self).values()))

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        columns = zip(*(vars(part).values() for part in parts), strict=True)
        return cls(*(np.concatenate(column) for column in columns))


@dataclass
class Boxes(Rows):
    """Ranges of cycle time and production rate, each given by its ends: one if it is a point."""

    cycle: Floats
    rate: Floats
    bound: Floats
    price: Floats
    """The multiplier on the lead w that gave the bound; NaN until one is known."""

    @classmethod
    def grid(cls, cycles: Floats, rates: Floats) -> Self:
        """Every range of cycle times with every range of rates. No cost is below 0."""
        count = len(cycles) * len(rates)
        return cls(
            cycle=np.repeat(cycles, len(rates), axis=0),
            rate=np.tile(rates, (len(cycles), 1)),
            bound=np.zeros(count),
            price=np.full(count, np.nan),
        )

    @staticmethod
    def covering(instance: BatchProduction, region: Region) -> "Boxes":
        """The boxes that a search starts from: one for each whole day, or some wide ranges."""
        shortest, longest = region.cycle
        if instance.whole_days:
            first = math.ceil(min(shortest, 2 * longest) / instance.day * (1 - ROUNDING))
            days = np.arange(max(first, 1), longest / instance.day * (1 + ROUNDING))
            cycles = days[:, None] * instance.day
        else:
            cycles = first_parts(shortest, longest)
        return Boxes.grid(cycles, first_parts(*region.rate))

    def __len__(self) -> int:
        return len(self.bound)

    @property
    def are_points(self) -> bool:
        return bool(self.cycle.shape[1] == self.rate.shape[1] == 1)

    def corners(self) -> tuple[Floats, Floats]:
        """The cycle time T and the pace 1/P at each corner."""
        return (
            np.repeat(self.cycle, self.rate.shape[1], axis=1),
            np.tile(1 / self.rate, self.cycle.shape[1]),
        )

    def widths(self) -> tuple[Floats, Floats]:
        """The relative width of each range."""
        cycle, rate = (
            np.log(ends[:, 1] / ends[:, 0]) if ends.shape[1] == 2 else np.zeros(len(ends))
            for ends in (self.cycle, self.rate)
        )
        return cycle, rate

    def in_turn(self) -> Integers:
        """Lowest bound first. Ranges are then taken evenly, as the lowest are hardest to close."""
        order = np.argsort(self.bound, kind="stable")
        if self.are_points:
            return order
        return order[np.argsort(np.arange(len(order)) * _GOLDEN % 1)]

    def split(self, parts: int) -> "Boxes":
        """Cut each box across its relatively wider range. The parts inherit bound and price."""
        cycle_width, rate_width = self.widths()
        children = self.take(np.repeat(np.arange(len(self)), parts))
        by_cycle = np.repeat(cycle_width >= rate_width, parts)
        if self.cycle.shape[1] == 2:
            children.cycle[by_cycle] = geometric_parts(self.cycle, parts)[by_cycle]
        if self.rate.shape[1] == 2:
            children.rate[~by_cycle] = geometric_parts(self.rate, parts)[~by_cycle]
        return children


def geometric_grid(low: Floats, high: Floats, points: int) -> Floats:
    """A row of points for each range, with exactly its ends."""
    grid: Floats = low[:, None] * (high / low)[:, None] ** (np.arange(points) / (points - 1))
    grid[:, -1] = high
    return grid


def geometric_parts(ends: Floats, parts: int) -> Floats:
    edges = geometric_grid(ends[:, 0], ends[:, 1], parts + 1)
    return np.stack([edges[:, :-1].ravel(), edges[:, 1:].ravel()], axis=1)


def first_parts(low: float, high: float) -> Floats:
    """A range in parts narrow enough to bound: none if it is empty, and one end if a point."""
    if low > high * (1 + ROUNDING):
        return np.empty((0, 1))
    if low >= high:
        return np.array([[high]])
    return geometric_parts(np.array([[low, high]]), min(math.ceil(2 * math.log(high / low)), 40))
