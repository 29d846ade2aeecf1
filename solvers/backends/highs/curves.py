"""A quantity that is a convex or concave function of one other, and the lines that enclose it."""

from typing import Any, NamedTuple

import numpy as np
from pyomo.core.expr.calculus.derivatives import Modes, differentiate

from perishlot.formulations.common.formulation import Expression
from perishlot.formulations.common.instance import Floats
from perishlot.solvers.backends.tabulation import NUMPY_FUNCTIONS
from perishlot.solvers.backends.translation import Algebra
from perishlot.solvers.search.bands import Band, as_band

_FIRST_TANGENTS = 7


class Line(NamedTuple):
    """The target lies above or below `height + slope * source`."""

    slope: float
    height: Band
    above: bool


class Curve:
    """One column as a rising function of another, at any cycle time."""

    def __init__(
        self, source: Any, target: str, formula: Expression, cycle: Any, *, convex: bool
    ) -> None:
        self.source: str = source.name
        self.target, self.convex = target, convex
        self._formula, self._cycle = formula, cycle
        self._derivative = differentiate(formula, source, mode=Modes.reverse_symbolic)

    def at(self, cycle: Any, source: Any) -> Band:
        return self._values(cycle, source, self._formula)[0]

    def lines(self, cycle: Any, low: float, high: float, touches: tuple[float, ...]) -> list[Line]:
        """Tangents on one side, and the chord on the other, for a source from `low` to `high`."""
        spread = low + (high - low) * np.linspace(0, 1, _FIRST_TANGENTS)[1:-1] ** 2
        points = np.array([low, high, *touches, *spread])
        values, slopes = self._values(cycle, points, self._formula, self._derivative)
        wide = high - low > 1e-7 * abs(high)
        chord = (values[1] - values[0]) / (high - low) if wide else slopes[0]

        def through(place: int, slope: Band, above: bool) -> Line:
            # The slope at the middle of a slice stands for them all, at the price of an error.
            point = points[place]
            error = slope.radius * max(high - point, point - low)
            height = values[place] + Band(-slope.centre * point, 0.0, error)
            return Line(float(slope.centre), height, above)

        tangents = [through(place, slopes[place], self.convex) for place in range(len(points))]
        return [*tangents, through(0, chord, not self.convex)]

    def _values(self, cycle: Any, source: Floats, *formulas: Expression) -> list[Band]:
        known: dict[int, Any] = {}

        def once(node: Expression) -> Any:
            """A derivative uses each part of its formula many times."""
            if id(node) not in known:
                known[id(node)] = algebra.translate(node)
            return known[id(node)]

        algebra = Algebra(
            lambda each: cycle if each is self._cycle else source, NUMPY_FUNCTIONS, operand=once
        )
        return [as_band(once(formula) + 0 * source) for formula in formulas]
