"""What the rows of a MILP imply, by their least activity (Savelsbergh, 1994) and their pattern."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from perishlot.formulations.common.instance import Flags, Floats, Integers

_ROUNDING = 1e-9
_ROUNDS = 4  # A few find most of what there is to find.


class IntegerRows(NamedTuple):
    """The rows `terms` v <= `sides`, of a SciPy COO array, where some of v is `integer`."""

    terms: Any
    sides: Floats
    integer: Flags

    def tightened(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """The bounds that the rows leave. They cross if the rows have no solution."""
        place, weight, integer = self.terms.col, self.terms.data, self.integer
        lower, upper, rising = lower.copy(), upper.copy(), weight > 0
        for _ in range(_ROUNDS):
            before = lower.copy(), upper.copy()
            room, rounding = self._room(lower, upper)
            ends = (room + rounding) / weight
            np.minimum.at(upper, place[rising], ends[rising])
            np.maximum.at(lower, place[~rising], ends[~rising])
            lower[integer] = np.ceil(lower[integer] - 1e-6)
            upper[integer] = np.floor(upper[integer] + 1e-6)
            if (lower > upper).any() or ((lower == before[0]) & (upper == before[1])).all():
                break
        return lower, upper

    def may_bind(self, lower: Floats, upper: Floats) -> Flags:
        """By row: whether any values within the bounds break it."""
        row, place, weight = self.terms.row, self.terms.col, self.terms.data
        most = weight * np.where(weight > 0, upper[place], lower[place])
        return np.bincount(row, most, len(self.sides)) > self.sides + 1e-12

    def forcing(self, lower: Floats, upper: Floats) -> Flags:
        """By term: whether it is an integer's, and at its most leaves the others at their least."""
        place, weight = self.terms.col, self.terms.data
        most = weight * np.where(weight > 0, upper[place], lower[place])
        room = self._room(lower, upper)[0]
        forces: Flags = (self.integer & (lower < upper))[place] & np.isfinite(most) & (most >= room)
        return forces

    def _room(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """By term: the side less the least of the other terms, and the rounding error of that."""
        row, place, weight, count = self.terms.row, self.terms.col, self.terms.data, len(self.sides)
        least = weight * np.where(weight > 0, lower[place], upper[place])
        endless = np.isinf(least)
        finite = np.where(endless, 0, least)
        total, size = (np.bincount(row, each, count) for each in (finite, np.abs(finite)))
        is_known = np.bincount(row, endless, count)[row] == endless
        room = np.where(is_known, self.sides[row] - (total[row] - finite), np.inf)
        return room, _ROUNDING * (size + np.abs(self.sides))[row]


def components(matrix: Any) -> tuple[int, Integers, Integers]:
    """How many parts a sparse matrix falls into, and the part of each row and of each column."""
    count, part = connected_components(sparse.block_array([[None, matrix], [matrix.T, None]]))
    return count, part[: matrix.shape[0]], part[matrix.shape[0] :]


def sole_values(group: Integers, values: Integers, groups: int) -> Integers:
    """By group: the value that all its members have, or -1 if they differ or it has none."""
    sole = np.full(groups, -1)
    sole[group] = values
    sole[group[values != sole[group]]] = -1
    return sole
