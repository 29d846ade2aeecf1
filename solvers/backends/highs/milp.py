"""The MILP of one cycle time, with tangents and chords in place of the curves."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import highspy
import numpy as np

from perishlot.formulations.instance import Floats
from perishlot.solvers.backends.highs.linear import Curve, LinearModel
from perishlot.solvers.backends.tabulation import Form

_FIRST_TANGENTS = 7
_OPTIONS = {
    "output_flag": False,
    "mip_abs_gap": 0.0,
    "mip_feasibility_tolerance": 1e-8,
    "primal_feasibility_tolerance": 1e-8,
    "small_matrix_value": 1e-12,
}


@dataclass(frozen=True)
class Part:
    """One cycle time, and what has been learnt about its MILP."""

    cycle: int
    integer: bool = False
    ranges: dict[str, tuple[float, float]] = field(default_factory=dict)
    """Narrower bounds on the sources of curves."""
    touches: dict[str, tuple[float, ...]] = field(default_factory=dict)
    """Further points at which each has a tangent."""
    excluded: tuple[tuple[int, ...], ...] = ()
    """Delivery counts that were tried, and need not be again."""


class Solution(NamedTuple):
    bound: float
    deliveries: tuple[int, ...] | None = None
    columns: dict[str, float] = {}  # noqa: RUF012


class Milp:
    """Binaries come first, then the columns. Rows and curves are scaled to a size of about 1."""

    def __init__(self, linear: LinearModel, part: Part, count_range: tuple[Floats, Floats]) -> None:
        self._linear, self._part = linear, part
        table = linear.table
        self._pairs = slice(*table.starts[part.cycle : part.cycle + 2])
        counts, (fewest, most) = table.counts[self._pairs], count_range
        self._allowed = (
            linear.allowed[:, self._pairs] & (fewest[:, None] <= counts) & (counts <= most[:, None])
        )
        self._owners, options = np.nonzero(self._allowed)
        self._counts = counts[options]
        self._firsts = np.searchsorted(self._owners, np.arange(len(self._allowed) + 1))
        self._places = {name: len(options) + place for place, name in enumerate(table.columns)}
        self.ranges = {
            name: part.ranges.get(name) or tuple(linear.range_of(name)[:, part.cycle])
            for name in table.columns
        }
        self._scales = np.ones(len(options) + len(table.columns))
        for curve in linear.curves:
            for name in (curve.source, curve.target):
                sizes = [abs(end) for end in self.ranges[name] if 0 < abs(end) < math.inf]
                self._scales[self._places[name]] = min(sizes, default=1.0)
        self._rows: list[tuple[float, Any, Floats, float]] = []

    def solve(self, seconds: float, gap: float) -> Solution:
        """The bound is minus infinity where HiGHS reaches no conclusion."""
        if not self._allowed.any(axis=1).all():
            return Solution(math.inf)
        self._add_rows()
        places, costs, offset = self._terms(self._linear.objective)
        costs = costs * self._scales[places]
        unit = (abs(offset) + np.median(np.abs(costs)) if len(costs) else abs(offset)) / 1e3 or 1.0
        highs = highspy.Highs()
        for option, value in {**_OPTIONS, "time_limit": seconds, "mip_rel_gap": gap}.items():
            highs.setOptionValue(option, value)
        if (
            highs.passModel(self._lp(places, costs / unit, offset / unit))
            == highspy.HighsStatus.kError
        ):
            return Solution(-math.inf)
        highs.run()

        status, info = highs.getModelStatus(), highs.getInfo()
        if status == highspy.HighsModelStatus.kInfeasible:
            return Solution(math.inf)
        solved = status == highspy.HighsModelStatus.kOptimal
        if not self._part.integer:
            return Solution(info.objective_function_value * unit if solved else -math.inf)
        bounded = solved or status == highspy.HighsModelStatus.kTimeLimit
        bound = info.mip_dual_bound * unit if bounded else -math.inf
        if not highs.getSolution().value_valid:
            return Solution(bound)
        values = np.array(highs.getSolution().col_value) * self._scales
        deliveries = self._counts[values[: len(self._counts)] > 0.5].astype(int)
        columns = {name: float(values[place]) for name, place in self._places.items()}
        return Solution(bound, tuple(deliveries.tolist()), columns)

    def _add_rows(self) -> None:
        for first, last in zip(self._firsts[:-1], self._firsts[1:], strict=True):
            self._rows.append((1, np.arange(first, last), np.ones(last - first), 1))
        for low, form, high in self._linear.rows:
            places, factors, constant = self._terms(form)
            self._add(low - constant, places, factors, high - constant)
        for curve in self._linear.curves:
            self._add_curve(curve)
        for deliveries in self._part.excluded:
            chosen = np.flatnonzero(self._counts == np.array(deliveries)[self._owners])
            self._rows.append((-math.inf, chosen, np.ones(len(chosen)), len(deliveries) - 1))

    def _add_curve(self, curve: Curve) -> None:
        low, high = self.ranges[curve.source]
        points = np.array([low, high, *self._part.touches.get(curve.source, ())])
        points = np.append(
            points, low + (high - low) * np.linspace(0, 1, _FIRST_TANGENTS)[1:-1] ** 2
        )
        values, slopes = curve.tangents(self._linear.table.cycles[self._part.cycle], points)
        chord = (
            (values[1] - values[0]) / (high - low) if high - low > 1e-7 * abs(high) else slopes[0]
        )
        places = np.array([self._places[curve.target], self._places[curve.source]])
        lines = [
            (slope, value - slope * point, curve.convex)
            for point, value, slope in zip(points, values, slopes, strict=True)
        ]
        for slope, height, above in (*lines, (chord, values[0] - chord * low, not curve.convex)):
            if math.isfinite(slope + height):
                # The margin keeps rounding from making a tangent cross the chord.
                margin = 1e-10 * (abs(height) + abs(slope * high))
                ends = (height - margin, math.inf) if above else (-math.inf, height + margin)
                self._add(ends[0], places, np.array([1, -slope]), ends[1])

    def _add(self, low: float, places: Any, factors: Floats, high: float) -> None:
        factors = factors * self._scales[places]
        sizes = np.abs(factors[factors != 0])
        size = float(np.median(sizes)) if len(sizes) else 1.0
        self._rows.append((low / size, places, factors / size, high / size))

    def _terms(self, form: Form) -> tuple[Any, Floats, float]:
        """The places and factors of a form's variables, and its constant."""
        cycle, per_cycle = self._part.cycle, self._linear.per_cycle
        places = [np.arange(self._firsts[row], self._firsts[row + 1]) for row in form.tables]
        factors = [table[self._pairs][self._allowed[row]] for row, table in form.tables.items()]
        places.append(np.array([self._places[name] for name in form.columns], dtype=np.int64))
        factors.append(np.array([per_cycle(each)[cycle] for each in form.columns.values()]))
        return np.concatenate(places), np.concatenate(factors), per_cycle(form.constant)[cycle]

    def _lp(self, places: Any, costs: Floats, offset: float) -> Any:
        binaries, size = len(self._counts), len(self._scales)
        lows, indices, factors, highs = zip(*self._rows, strict=True)
        ranges = np.array([(0, 1)] * binaries + list(self.ranges.values())) / self._scales[:, None]
        lp = highspy.HighsLp()
        lp.num_col_, lp.num_row_, lp.offset_ = size, len(lows), offset
        lp.col_cost_ = np.bincount(places, costs, size)
        lp.col_lower_, lp.col_upper_ = ranges[:, 0].copy(), ranges[:, 1].copy()
        lp.row_lower_, lp.row_upper_ = np.array(lows, dtype=float), np.array(highs, dtype=float)
        matrix = lp.a_matrix_
        matrix.format_ = highspy.MatrixFormat.kRowwise
        matrix.start_ = np.cumsum([0, *map(len, indices)])
        matrix.index_, matrix.value_ = np.concatenate(indices), np.concatenate(factors)
        if self._part.integer:
            whole = [True] * binaries + [
                v.is_integer() for v in self._linear.table.columns.values()
            ]
            kinds = highspy.HighsVarType
            lp.integrality_ = [kinds.kInteger if each else kinds.kContinuous for each in whole]
        return lp
