"""A bound on a menu, from a price on each limit.

Any prices from 0 up give a valid bound, so the linear program that proposes them bears on how
tight the bound is, and not on whether it holds.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from perishlot.formulations.common.instance import Floats, Integers
from perishlot.solvers.exact.choices.menu import Menu

_MOST_ROUNDS = 80
# As multiples of the cost at no price.
_HIGHEST_PRICE = 1e6
_LARGEST_ENTRY = 1e9
_ROUNDING = 1e-14


class Relaxation(NamedTuple):
    bound: float
    option_bounds: Floats
    """[option, row]: a bound on the choices in which this row takes this option."""
    choices: Integers
    """[choice, row]: a few choices, whose mix by `weights` attains the bound."""
    weights: Floats


def relax(menu: Menu, ceiling: float, gap: float) -> Relaxation:
    """Raise the bound until it reaches `ceiling`, or is within the share `gap` of its highest."""
    best = response = _Response.to(menu, np.zeros(len(menu.excess)))
    end = int(best.bounds.argmin())
    choices, weights = [best.choices[end]], np.ones(1)
    if best.bound >= ceiling or (best.excess[end] <= 0).all():
        return Relaxation(best.bound, best.option_bounds(), np.array(choices), weights)

    master = _Master(len(menu.excess), abs(best.bound) or 1.0)
    for _ in range(_MOST_ROUNDS):
        if not master.solve_with(response):
            break
        choices, weights = master.choices, master.weights
        response = _Response.to(menu, master.prices)
        best = response if response.bound > best.bound else best
        if best.bound >= ceiling or master.value - best.bound <= gap * abs(best.bound):
            break
    if master.overruns and _cannot_be_met(menu, master.prices):
        return Relaxation(math.inf, np.full(menu.cost.shape[1:], np.inf), best.choices, weights)
    used = np.flatnonzero(weights > 0)
    return Relaxation(best.bound, best.option_bounds(), np.array(choices)[used], weights[used])


def _cannot_be_met(menu: Menu, prices: Floats) -> bool:
    """Whether every choice passes one of the limits, or their sum weighted by the prices."""
    free = menu._replace(cost=np.where(menu.cost < np.inf, 0, np.inf))
    return any(_Response.to(free, each).bound > 0 for each in (prices, *np.eye(len(prices))))


class _Response(NamedTuple):
    """What the rows choose at each end, once the limits have a price."""

    priced: Floats
    choices: Integers
    cost: Floats
    excess: Floats
    bounds: Floats

    @staticmethod
    def to(menu: Menu, prices: Floats) -> "_Response":
        priced = menu.cost + np.tensordot(prices, menu.excess, 1) if prices.any() else menu.cost
        choices = priced.argmin(axis=1)
        ends, rows = np.ogrid[: choices.shape[0], : choices.shape[1]]
        least = priced[ends, choices, rows]
        return _Response(
            priced,
            choices,
            menu.cost[ends, choices, rows].sum(axis=-1),
            menu.excess[:, ends, choices, rows].sum(axis=-1).T,
            np.where(least > 0, least * (1 - _ROUNDING), least * (1 + _ROUNDING)).sum(axis=-1),
        )

    @property
    def bound(self) -> float:
        return float(self.bounds.min())

    def option_bounds(self) -> Floats:
        dearer = self.priced - self.priced.min(axis=1, keepdims=True)
        bounds: Floats = (dearer + self.bounds[:, None, None]).min(axis=0)
        return np.where(np.isnan(bounds), np.inf, bounds)


class _Master:
    """The cheapest mix of the choices so far that meets the limits. Its duals are the prices."""

    def __init__(self, limits: int, unit: float) -> None:
        self._highs, self._limits, self._unit = new_highs(), limits, unit
        self._highs.setOptionValue("presolve", "off")
        self._rows = np.arange(limits + 1, dtype=np.int32)
        for limit in range(limits):
            self._highs.addRow(-math.inf, 0, 0, [], [])
            self._highs.addCol(_HIGHEST_PRICE, 0, math.inf, 1, [limit], [-1.0])
        self._highs.addRow(1, 1, 0, [], [])
        self.choices: list[Integers] = []
        self.prices = np.zeros(limits)
        self.overruns = True

    def solve_with(self, response: _Response) -> bool:
        highs, limits = self._highs, self._limits
        for cost, excess in zip(response.cost, response.excess, strict=True):
            column = np.clip([cost / self._unit, *excess, 1], -_LARGEST_ENTRY, _LARGEST_ENTRY)
            highs.addCol(column[0], 0, math.inf, limits + 1, self._rows, column[1:])
        self.choices = [*self.choices, *response.choices]
        highs.run()
        if highs.getModelStatus().name != "kOptimal":
            return False
        solution = highs.getSolution()
        self.value: float = highs.getObjectiveValue() * self._unit
        self.prices = np.maximum(-np.array(solution.row_dual[:limits]), 0) * self._unit
        self.weights = np.array(solution.col_value[limits:])
        self.overruns = bool(self.prices.max() > _HIGHEST_PRICE * self._unit / 2)
        return True


def new_highs() -> Any:
    """A silent HiGHS, with tolerances well inside those of a limit's check."""
    import highspy

    highs = highspy.Highs()
    highs.silent()
    for option in ("primal", "dual", "mip"):
        highs.setOptionValue(f"{option}_feasibility_tolerance", 1e-9)
    highs.setOptionValue("small_matrix_value", 1e-12)
    return highs
