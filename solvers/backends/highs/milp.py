"""The MILP of one cycle time or one slice, with tangents and chords in place of the curves.

An option is a row with one of its counts. It has a weight on each end of the slice, and the weights
of a row's options sum to the position's share of that end. At one cycle time there is one end.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from perishlot.formulations.common.instance import Flags, Floats, Integers
from perishlot.solvers.backends.highs.curves import Curve
from perishlot.solvers.backends.highs.linear import LinearModel, Terms
from perishlot.solvers.backends.highs.matrix import Answer, Matrix
from perishlot.solvers.search.bands import Band


@dataclass(frozen=True)
class Part:
    """One cycle time or slice, and what has been learnt about its MILP."""

    cycle: int
    integer: bool = False
    floors: Floats | None = None
    """[row, count]: a bound on the policies that take each option."""
    ranges: dict[str, tuple[float, float]] = field(default_factory=dict)
    """Narrower bounds on the sources of curves."""
    touches: dict[str, tuple[float, ...]] = field(default_factory=dict)
    """Further points at which each has a tangent."""
    excluded: tuple[tuple[int, ...], ...] = ()
    """Delivery counts that were tried, and need not be again."""


class Solution(NamedTuple):
    """An LP gives `floors`, as in `Part`. A MILP gives the rest, if it finds a policy."""

    bound: float
    floors: Floats | None = None
    cycle_time: float = math.nan
    deliveries: tuple[int, ...] | None = None
    columns: dict[str, float] = {}  # noqa: RUF012
    interrupted: bool = False


class _Sum(NamedTuple):
    """Linear in the variables, with an error that is too."""

    places: Integers
    factors: Floats
    errors: Floats
    constant: float
    error: float

    def side(self, sign: int) -> tuple[Floats, float] | None:
        """The factors and constant of its lower or upper side, if that is known."""
        factors, constant = self.factors + sign * self.errors, self.constant + sign * self.error
        return (factors, constant) if np.isfinite(factors.sum() + constant) else None


class Milp:
    """The variables: weights, the position from -1 to 1, columns, and in a slice binaries."""

    def __init__(self, linear: LinearModel, part: Part, allowed: Flags) -> None:
        self._linear, self._part, self._allowed = linear, part, allowed
        self._ends = np.array([-1.0, 1.0] if linear.sliced else [0.0])
        self._owners, options = np.nonzero(allowed)
        self._counts = linear.counts[linear.pairs(part.cycle)][options]
        self._position = len(options) * len(self._ends)
        self._weights = np.arange(self._position).reshape(-1, len(self._ends))
        self._places = {name: self._position + 1 + n for n, name in enumerate(linear.columns)}
        self.ranges = {}
        for name in linear.columns:
            low, high = linear.range_of(name)[:, part.cycle]
            own_low, own_high = part.ranges.get(name, (low, high))
            self.ranges[name] = max(low, own_low), min(high, own_high)

    def solve(self, seconds: float, gap: float) -> Solution:
        if not self._allowed.any(axis=1).all() or any(a > b for a, b in self.ranges.values()):
            return Solution(math.inf)
        objective = self._sum(self._linear.objective)
        if (costs := objective.side(-1)) is None:
            return Solution(-math.inf)
        answer = self._matrix().minimise(objective.places, *costs, seconds, gap)
        return self._solution(answer)._replace(interrupted=answer.interrupted)

    def _solution(self, answer: Answer) -> Solution:
        if answer.reduced_costs is not None:
            floors = np.full(self._allowed.shape, np.inf)
            floors[self._allowed] = answer.bound + answer.reduced_costs[self._weights].min(axis=1)
            return Solution(answer.bound, floors)
        if (values := answer.values) is None:
            return Solution(answer.bound)
        cycle = self._linear.cycles[self._part.cycle]
        if isinstance(cycle, Band):
            cycle = cycle.centre + cycle.slope * np.clip(values[self._position], -1, 1)
        deliveries = self._counts[values[self._weights].sum(axis=1) > 0.5].astype(int)
        columns = {name: float(values[place]) for name, place in self._places.items()}
        return Solution(answer.bound, None, float(cycle), tuple(deliveries.tolist()), columns)

    def _matrix(self) -> Matrix:
        linear, part, options = self._linear, self._part, len(self._counts)
        binaries = options if part.integer and linear.sliced else 0
        # With no upper bound on an LP's weights, each reduced cost is that of taking the option.
        weights = [(0, 1 if part.integer else math.inf)] * self._position
        ranges = np.array([*weights, (-1, 1), *self.ranges.values(), *[(0, 1)] * binaries])
        scales, whole = np.ones(len(ranges)), np.zeros(len(ranges), dtype=bool)
        for name in (name for curve in linear.curves for name in (curve.source, curve.target)):
            sizes = [abs(end) for end in self.ranges[name] if 0 < abs(end) < math.inf]
            scales[self._places[name]] = min(sizes, default=1.0)
        taken = np.arange(len(ranges) - options, len(ranges)) if binaries else np.arange(options)
        if part.integer:
            whole[taken] = True
            whole[list(self._places.values())] = [v.is_integer() for v in linear.columns.values()]

        matrix = Matrix(ranges, scales, whole)
        self._add_choices(matrix)
        if binaries:
            places = np.column_stack([self._weights, taken]).ravel()
            factors = np.tile([1.0, 1.0, -1.0], options)
            matrix.add_equations(np.arange(options).repeat(3), places, factors, 0)
        for low, terms, high in linear.rows:
            _require(matrix, low, self._sum(terms), high)
        for curve in linear.curves:
            self._add_curve(matrix, curve)
        for deliveries in part.excluded:
            chosen = taken[self._counts == np.array(deliveries)[self._owners]]
            matrix.add_row(-math.inf, chosen, np.ones(len(chosen)), len(deliveries) - 1)
        return matrix

    def _add_choices(self, matrix: Matrix) -> None:
        rows = np.arange(len(self._allowed))
        for weights, end in zip(self._weights.T, self._ends, strict=True):
            matrix.add_equations(
                np.concatenate([self._owners, rows]),
                np.concatenate([weights, np.full(len(rows), self._position)]),
                np.concatenate([np.ones(len(weights)), np.full(len(rows), -end / 2)]),
                1 / len(self._ends),
            )

    def _add_curve(self, matrix: Matrix, curve: Curve) -> None:
        low, high = self.ranges[curve.source]
        cycle = self._linear.cycles[self._part.cycle : self._part.cycle + 1]
        places = np.array([self._places[curve.target], self._places[curve.source], self._position])
        touches = self._part.touches.get(curve.source, ())
        for slope, height, above in curve.lines(cycle, low, high, touches):
            # The margin keeps rounding from making a tangent cross the chord.
            error = height.error + 1e-10 * (abs(height.centre) + abs(slope * high))
            factors = np.array([1, -slope, -height.slope])
            excess = _Sum(places, factors, np.zeros(3), -height.centre, error)
            _require(matrix, 0 if above else -math.inf, excess, math.inf if above else 0)

    def _sum(self, terms: Terms) -> _Sum:
        cycle, allowed = self._part.cycle, self._allowed[terms.owners]
        tables = terms.tables[:, self._linear.pairs(cycle)][allowed]
        options = (self._allowed.cumsum().reshape(self._allowed.shape) - 1)[terms.owners][allowed]
        constant, factors = terms.constant[cycle], []
        for name, by_cycle in terms.columns.items():
            factors.append((factor := by_cycle[cycle]).centre)
            if not factor.is_exact:
                # What the factor's change adds, with the column anywhere in its range.
                low, high = self.ranges[name]
                column = Band((low + high) / 2, 0.0, (high - low) / 2)
                constant += Band(0.0, factor.slope, factor.error) * column
        named = [*(self._places[name] for name in terms.columns), self._position]
        at_ends = tables.centre[:, None] + tables.slope[:, None] * self._ends
        return _Sum(
            np.concatenate([self._weights[options].ravel(), named]),
            np.concatenate([at_ends.ravel(), factors, [constant.slope]]),
            np.concatenate([tables.error.repeat(len(self._ends)), np.zeros(len(named))]),
            float(constant.centre),
            float(constant.error),
        )


def _require(matrix: Matrix, low: float, body: _Sum, high: float) -> None:
    """A side that is not known is left out, which keeps the bound valid."""
    exact = not body.error and not body.errors.any()
    sides = [(0, low, high)] if exact else [(1, low, math.inf), (-1, -math.inf, high)]
    for sign, least, most in sides:
        if (least, most) != (-math.inf, math.inf) and (side := body.side(sign)):
            matrix.add_row(least - side[1], body.places, side[0], most - side[1])
