"""Prices for the sides of a menu, by Dantzig-Wolfe column generation.

The linear program only proposes prices. It bears on how tight a bound is, not on whether it holds.
"""

import math
from typing import NamedTuple

import numpy as np

from perishlot.formulations.common.instance import Floats, Integers
from perishlot.solvers.deadline import Deadline
from perishlot.solvers.search.menu import UNKNOWN, Response
from perishlot.solvers.search.milp import Entries, Milp

_MOST_ROUNDS = 60
_GROUPS, _MOST_LISTED = 24, 1_500
# As multiples of the objective, for a whole side.
_HIGHEST_PRICE, _LARGEST_ENTRY = 1e5, 1e7
_ROUNDING = 1e-11


class Priced(NamedTuple):
    bound: float
    response: Response
    position: Floats
    """[corner]: the weights of the point at which the bound is attained."""
    columns: Floats
    """Their values there."""


def best_prices(start: Response, cutoff: float, tolerance: float, deadline: Deadline) -> Priced:
    """Raise the bound to `cutoff`, or to within `tolerance` of its highest."""
    menu, best = start.menu, start
    position = np.eye(len(start.bounds))[start.corner]
    columns = np.clip(0, menu.columns.low, menu.columns.high)
    if start.bound >= cutoff or _is_slack(start):
        return Priced(start.bound, start, position, columns)
    if start.bound < UNKNOWN * 1e-40:
        best = Response(menu, np.eye(1, len(start.prices))[0])
    master, response = _Master(best), best
    for _ in range(_MOST_ROUNDS):
        if not master.solve_with(response, deadline):
            break
        response, position, columns = Response(menu, master.prices), master.position, master.columns
        best = response if response.bound > best.bound else best
        if master.overruns and _cannot_be_met(response):
            return Priced(math.inf, best, position, columns)
        if best.bound >= cutoff or master.is_whole or master.value - best.bound <= tolerance:
            break
    return Priced(best.bound, best, position, columns)


def _is_slack(response: Response) -> bool:
    """Whether the cheapest options meet every side with no price on it."""
    if response.prices[1:].any() or len(response.menu.columns.low):
        return False
    return bool((response.menu.totals(response.choice(), response.corner)[0][1:] <= 0).all())


def _cannot_be_met(response: Response) -> bool:
    """Whether every solution passes the sum of the sides, weighted by their prices."""
    weighted = Response(response.menu, np.append(0, response.prices[1:]))
    return weighted.bound > _ROUNDING * float(weighted.prices @ weighted.side_sizes())


class _Master:
    """The cheapest mix of the responses so far that meets the sides. Its duals are the prices.

    Many blocks are mixed in a few groups, which keeps the program small.
    """

    def __init__(self, start: Response) -> None:
        self._menu = menu = start.menu
        self._sizes = start.side_sizes()
        corners, sides = menu.constant.shape
        blocks, groups = np.arange(len(menu.starts)), max(_GROUPS, sides)
        self._group = np.where(blocks < menu.leading, blocks, menu.leading + blocks % groups)
        if len(blocks) <= menu.leading + groups or len(menu.block) * corners <= _MOST_LISTED:
            self._group = blocks
        self._groups = int(self._group.max(initial=-1)) + 1

        # Rows: the sides, a sum of weights for each corner and group, and the corners' weights.
        self._program = program = Milp(presolve="off")
        self._sides = sides
        sums = np.append(np.zeros(corners * self._groups), 1)
        highest = np.where((menu.constant > UNKNOWN * 1e-40).all(axis=0), 0, math.inf)
        highest[0] = math.inf
        program.add_rows(np.append(np.full(sides, -math.inf), sums), np.append(highest, sums))
        weights = np.vstack([-np.eye(corners).repeat(self._groups, axis=0), np.ones(corners)])
        shared = np.vstack([self._scaled(menu.constant, np.arange(sides)).T, weights])
        rows, places = np.nonzero(shared)
        program.add_columns(shared[0], entries=Entries(rows, places, shared[rows, places]))
        overruns = Entries(np.arange(1, sides), np.arange(sides - 1), -1)
        self._overruns = program.add_columns(np.full(sides - 1, _HIGHEST_PRICE), entries=overruns)
        self._columns = np.zeros(0, dtype=np.int64)
        if len((columns := menu.columns).low):
            values = self._scaled(columns.values, columns.sides)
            costs = np.bincount(columns.columns, values * (columns.sides == 0), len(columns.low))
            entries = Entries(columns.sides, columns.columns, values)
            self._columns = program.add_columns(costs, columns.low, columns.high, entries=entries)

        listed = np.flatnonzero(menu.block < menu.leading)
        self.is_whole = self._group is blocks and len(menu.block) * corners <= 4 * _MOST_LISTED
        if self.is_whole:
            listed = np.arange(len(menu.block))
        self._add([listed] * corners, np.arange(len(listed)), self._group[menu.block[listed]])

    def solve_with(self, response: Response, deadline: Deadline) -> bool:
        corners = len(response.bounds)
        if not self.is_whole:
            choices = [response.choice(corner) for corner in range(corners)]
            self._add(choices, self._group, np.arange(self._groups))
        solution = self._program.solve(deadline.remaining)
        if solution.interrupted:
            raise KeyboardInterrupt
        if solution.values is None or solution.prices is None:
            return False
        unit = self._sizes[0]
        self.value: float = solution.objective * unit
        self.prices: Floats = np.maximum(-solution.prices[: self._sides], 0) * unit / self._sizes
        self.prices[0] = 1
        self.position: Floats = solution.values[:corners]
        self.columns: Floats = solution.values[self._columns]
        self.overruns = bool(solution.values[self._overruns].any())
        return True

    def _add(self, options: list[Integers], column: Integers, groups: Integers) -> None:
        """At each corner, a column for each of `groups` that sums the options assigned to it."""
        menu, count, corners = self._menu, len(groups), len(options)
        keys = [
            (column + corner * count) * self._sides + menu.sides[:, taken]
            for corner, taken in enumerate(options)
        ]
        use = np.ravel([menu.use[corner][:, taken] for corner, taken in enumerate(options)])
        if (places := corners * count * self._sides) <= max(4 * len(use), 50_000):
            sums = np.bincount(np.ravel(keys), use, places)
            found = np.flatnonzero(sums)
            sums = sums[found]
        else:
            found, which = np.unique(np.ravel(keys), return_inverse=True)
            sums = np.bincount(which, use)
        columns, rows = np.divmod(found, self._sides)
        values = self._scaled(sums.astype(np.float64), rows)
        own = (self._sides + np.arange(corners)[:, None] * self._groups + groups).ravel()
        entries = Entries(
            np.append(rows, own),
            np.append(columns, np.arange(len(own))),
            np.append(values, np.ones(len(own))),
        )
        costs = np.bincount(columns, values * (rows == 0), len(own))
        self._program.add_columns(costs, entries=entries)

    def _scaled(self, values: Floats, sides: Integers) -> Floats:
        return np.clip(values / self._sizes[sides], -_LARGEST_ENTRY, _LARGEST_ENTRY)
