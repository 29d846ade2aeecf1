"""A linear relaxation in which each block takes one option, and a few sums link the blocks.

Side 0 is the objective, and every other side must be at most 0. All blocks share one position in a
box. Between the corners of that box, a figure is interpolated, and never lies above the truth.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from perishlot.formulations.common.instance import Flags, Floats, Integers

UNKNOWN = -1e120
"""The figure of which nothing is known. It is finite, so that a price of 0 cancels it."""
FAR_BELOW = -1e80
"""A sum below this holds an `UNKNOWN`."""
VAST = 1e60
"""Higher figures are cut to this, which `UNKNOWN` outweighs in any sum."""

# Of the terms of a reduced cost. An LP's prices leave about this much on a basic column.
_DUAL_TOLERANCE = 1e-9
_FAINT, _MOST_FAINT = 1e-11, 50


class Columns(NamedTuple):
    """Variables that belong to no block, with their entries in the sides."""

    low: Floats = np.zeros(0)
    high: Floats = np.zeros(0)
    integer: Flags = np.zeros(0, dtype=bool)
    sides: Integers = np.zeros(0, dtype=np.int64)
    columns: Integers = np.zeros(0, dtype=np.int64)
    values: Floats = np.zeros(0)

    def least(self, prices: Floats) -> float:
        """The lowest priced cost of all columns within their bounds."""
        if not len(self.low):
            return 0.0
        priced, count = prices[self.sides] * self.values, len(self.low)
        reduced = np.bincount(self.columns, priced, count)
        best = np.where(reduced > 0, self.low, self.high)
        noise = np.abs(reduced) <= _DUAL_TOLERANCE * np.bincount(self.columns, abs(priced), count)
        best = np.where(noise & np.isinf(best), np.clip(0, self.low, self.high), best)
        return max(float(reduced @ best), UNKNOWN)


class Menu(NamedTuple):
    use: Floats
    """[corner, slot, option]: what an option adds to the side of each slot."""
    sides: Integers
    """[slot, option]. A slot that an option does not need has side 0 and adds nothing."""
    constant: Floats
    """[corner, side]"""
    block: Integers
    """[option], in rising order and with no block left out."""
    starts: Integers
    """[block]: its first option."""
    cell: Integers
    """[option], in rising order. A block may mix the options of one cell."""
    columns: Columns = Columns()
    leading: int = 0
    """So many first blocks are each worth as much attention as all the others together."""
    ties: Sequence[int] = ()
    """Sides that hold a variable of those blocks to a sum, each followed by its opposite."""

    def totals(self, choice: Integers, corner: int) -> tuple[Floats, Floats]:
        """Each side's value and size at a corner if these options are taken, columns aside."""
        sides, use = self.sides[:, choice].ravel(), self.use[corner][:, choice].ravel()
        constant = self.constant[corner]
        values, sizes = (np.bincount(sides, each, len(constant)) for each in (use, np.abs(use)))
        return values + constant, sizes + np.abs(constant)


class Found(NamedTuple):
    """A bound, and the best solution if there is one."""

    bound: float
    weights: Floats | None = None
    """[option]"""
    position: Floats = np.ones(1)
    """[corner]"""
    columns: Floats = np.zeros(0)


class Response:
    """What the blocks take once every side has a price. Any prices from 0 up give a valid bound."""

    def __init__(self, menu: Menu, prices: Floats) -> None:
        self.menu, self.prices = menu, prices
        self.priced: Floats = (
            np.einsum("cso,so->co", menu.use, prices[menu.sides])
            if prices[1:].any()
            else menu.use[:, 0] * prices[0]
        )
        """[corner, option]"""
        self.least: Floats = np.minimum.reduceat(self.priced, menu.starts, axis=1)
        """[corner, block]"""
        shared = menu.constant @ prices + menu.columns.least(prices)
        # A sum of minima of lines is concave, so it is least at a corner.
        self.bounds: Floats = self.least.sum(axis=1) + shared
        self.corner = int(self.bounds.argmin())
        self.bound = float(self.bounds[self.corner])

    def choice(self, corner: int | None = None) -> Integers:
        """[block]: its cheapest option at a corner, by default that of the bound."""
        corner, block = self.corner if corner is None else corner, self.menu.block
        cheapest = np.flatnonzero(self.priced[corner] == self.least[corner][block])
        if len(cheapest) == len(self.menu.starts):
            return cheapest
        return cheapest[np.searchsorted(cheapest, self.menu.starts)]

    @cached_property
    def option_bounds(self) -> Floats:
        """[option]: a bound on the solutions that take it."""
        dearer = self.priced - self.least.take(self.menu.block, axis=1)
        bounds: Floats = (dearer + self.bounds[:, None]).min(axis=0)
        return bounds

    @cached_property
    def cell_bounds(self) -> Floats:
        """[option]: a bound on the solutions that take any mix of its cell."""
        cell = self.menu.cell
        if not len(cell) or cell[-1] + 1 == len(cell):
            return self.option_bounds
        return np.minimum.reduceat(self.option_bounds, starts_of(cell))[cell]

    def side_sizes(self) -> Floats:
        """A unit for each side, in which its terms are about 1."""
        sizes, columns = self.menu.totals(self.choice(), self.corner)[1], self.menu.columns
        np.maximum.at(sizes, columns.sides, np.abs(columns.values))
        # The cheapest options may add nothing to a side but their rounding.
        faint = np.flatnonzero(sizes < _FAINT * min(sizes[0], VAST) + 1e-300)
        for side in faint[:_MOST_FAINT]:
            terms = np.abs(self.menu.use[self.corner][self.menu.sides == side])
            if len(terms := terms[(terms > 1e9 * sizes[side]) & (terms < VAST)]):
                sizes[side] = max(sizes[side], 1e-3 * np.median(terms))
        return np.where(sizes > 0, sizes, 1.0)


def starts_of(groups: Integers) -> Integers:
    """Where each run of equal numbers begins.

    >>> starts_of(np.array([0, 0, 1, 4, 4])).tolist()
    [0, 2, 3]
    """
    first = np.ones(len(groups), dtype=bool)
    first[1:] = groups[1:] != groups[:-1]
    return np.flatnonzero(first)
