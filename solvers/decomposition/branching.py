"""How much of a region's gap is due to the width of its enclosures, and where to cut it."""

import math

import numpy as np

from perishlot.formulations.common.instance import Flags
from perishlot.solvers.decomposition.cells import Cells, pieces, widths
from perishlot.solvers.decomposition.relaxation import Region, Relaxation, View
from perishlot.solvers.search.menu import Response

# A box this wide is cut whatever its cells need.
_WIDE = 0.45
# With so few cells, a round costs the same for more pieces, and fewer rounds are needed.
_FEW_CELLS = 2_000


class Branching:
    def __init__(
        self, relaxation: Relaxation, view: View, response: Response, cutoff: float
    ) -> None:
        self._relaxation, self._view, self._response = relaxation, view, response
        menu, prices = view.menu, response.prices
        self._widths = widths(view.region.low, view.region.high, relaxation.units)
        self.width = float(self._widths.max(initial=0))
        self.has_wide_count = bool((relaxation.integer & (self._widths > 0)).any())

        self._cell_widths = [
            widths(cells.low, cells.high, blocks.units.take(cells.case, axis=1))
            for blocks, cells in zip(relaxation.families, view.region.cells, strict=True)
        ]
        spreads = [
            np.einsum("so,so->o", lines.spread, prices[blocks.sides.take(cells.case, axis=1)])
            for blocks, cells, lines in zip(
                relaxation.families, view.region.cells, view.lines, strict=True
            )
        ]
        self._spread = np.concatenate(spreads)[menu.cell]
        self._certain = np.concatenate([lines.certain for lines in view.lines])[menu.cell]
        width = np.concatenate([each.max(axis=0) for each in self._cell_widths])[menu.cell]
        self._is_wide = width > 0
        self.has_sloped_rows = bool(self._cell_widths[1][1:].any())

        # What each block would cost at the most, had it to take an option that is sure to hold.
        is_open = response.bounds < max(cutoff, np.nextafter(response.bound, math.inf))
        priced, least = response.priced[is_open], response.least[is_open]
        sure = np.minimum.reduceat(
            np.where(self._certain, priced + self._spread, math.inf), menu.starts, axis=1
        )
        if np.isinf(sure).any():
            doubt = np.abs(priced) * np.maximum(width, self._widths.max(initial=0))
            likely = np.minimum.reduceat(priced + self._spread + doubt, menu.starts, axis=1)
            sure = np.where(np.isinf(sure), likely, sure)
        self._losses = (sure - least).max(axis=0)
        self._shortfall = (sure.take(menu.block, axis=1) - priced).max(axis=0)
        self._cheapest = (priced == least.take(menu.block, axis=1)).any(axis=0)
        self.blur = float(self._losses.sum() + prices @ view.spread)
        """About the most that narrower enclosures can add to the bound at these prices."""

    def children(self, cutoff: float, tolerance: float, taken: Flags | None) -> list[Region]:
        """The region in pieces, without the cells whose bound reaches `cutoff`; or none at all.

        A cell is cut too if its width costs more than its share of `tolerance`, or it was `taken`.
        """
        menu, width = self._view.menu, self.width
        self._kept = self._response.cell_bounds < cutoff
        share = tolerance / np.where(
            menu.block < menu.leading, 2 * menu.leading, 2 * len(menu.starts)
        )
        vague = (self._spread > share) | ~self._certain
        contested = self._is_wide & vague & (self._shortfall > share)
        if taken is not None:
            contested |= self._is_wide & taken
        cells, is_cut = self._refined(
            contested, self._cheapest if taken is None else self._cheapest | taken, width
        )
        if not (is_cut.any() or width):
            chosen = self._is_wide & self._cheapest
            cells, is_cut = self._refined(chosen, chosen, 0.0, forced=True)
            if not is_cut.any():
                return []
        mended = np.logical_or.reduceat(is_cut & self._cheapest, menu.starts)
        low, high, _, columns = self._view.region
        if not width or (width < _WIDE and self._losses[mended].sum() > 0.8 * self.blur):
            return [Region(low, high, cells, columns)]

        place = int(self._widths.argmax())
        few = (
            sum(len(each.case) for each in cells) < _FEW_CELLS
            and np.count_nonzero(self._widths) == 1
        )
        at = slice(place, place + 1)
        ends = pieces(low[at], high[at], self._relaxation.integer[at], 6 if few else 3)
        is_place = np.arange(len(low)) == place
        return [
            Region(np.where(is_place, first, low), np.where(is_place, last, high), cells, columns)
            for first, last, exists in zip(*(each[0] for each in ends), strict=True)
            if exists
        ]

    def _refined(
        self, contested: Flags, cheapest: Flags, width: float, forced: bool = False
    ) -> tuple[tuple[Cells, ...], Flags]:
        """The cells that are kept, some in pieces; and for each option whether its cell was cut."""
        view, count = self._view, self._view.menu.cell[-1] + 1
        contested, cheapest, kept = (
            np.bincount(view.menu.cell, flags, count) > 0
            for flags in (contested, cheapest, self._kept)
        )
        refined, was_cut, start = [], [], 0
        for blocks, cells, lines, own in zip(
            self._relaxation.families, view.region.cells, view.lines, self._cell_widths, strict=True
        ):
            at, start = slice(start, start + len(cells.case)), start + len(cells.case)
            # A cell's side waits while the coordinates are more to blame than it is.
            urge = np.where(
                own > 0,
                (lines.urge + 1e-3) * (forced | (lines.urge > 0.1)) + own * 1e-4 * forced,
                0,
            )
            urge[0] = np.where(
                (own[0] > 0) & (width < _WIDE) & (cheapest[at] | (own[0] > width)), 2, 0
            )
            urge[1:] += (own[1:] > 0) & blocks.integer[1:, cells.case]
            cut = contested[at] & kept[at] & urge.any(axis=0)
            parts = 8 if cut.sum() * 8 < _FEW_CELLS else 4
            stay = kept[at]
            refined.append(
                cells.take(stay).cut(cut[stay], urge.argmax(axis=0)[stay], blocks.integer, parts)
            )
            was_cut.append(cut)
        return tuple(refined), np.concatenate(was_cut)[view.menu.cell]
