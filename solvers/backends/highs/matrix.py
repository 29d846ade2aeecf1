"""A linear or mixed-integer program, row by row, and one run of HiGHS on it."""

import math
from typing import Any, NamedTuple

import highspy
import numpy as np

from perishlot.formulations.common.instance import Flags, Floats, Integers
from perishlot.solvers.search.interruption import run_until_ctrl_c

_OPTIONS = {
    "output_flag": False,
    "mip_abs_gap": 0.0,
    "mip_feasibility_tolerance": 1e-8,
    "primal_feasibility_tolerance": 1e-8,
    "small_matrix_value": 1e-12,
}
# Rounding in a larger one would pass the tolerance. A row's median may itself be only rounding.
_LARGEST_FACTOR = 1e7


class Answer(NamedTuple):
    bound: float
    """Minus infinity where HiGHS reaches no conclusion."""
    values: Floats | None = None
    """Those of a MILP's best solution."""
    reduced_costs: Floats | None = None
    """Those of an LP's optimum."""
    interrupted: bool = False


class Matrix:
    """HiGHS sees each variable in units of its scale, and each row at a size of about 1."""

    def __init__(self, ranges: Floats, scales: Floats, whole: Flags) -> None:
        self._ranges, self._scales, self._whole = ranges, scales, whole
        self._blocks: list[tuple[Any, Any, Integers, Floats, Any]] = []

    def add_row(self, low: float, places: Integers, factors: Floats, high: float) -> None:
        factors = factors * self._scales[places]
        sizes = np.abs(factors[factors != 0])
        size = max(float(np.median(sizes)), sizes.max() / _LARGEST_FACTOR) if len(sizes) else 1.0
        self._blocks.append(([low / size], [len(places)], places, factors / size, [high / size]))

    def add_equations(self, rows: Integers, places: Integers, factors: Floats, side: float) -> None:
        """Many at once and as they are, from the row, place and factor of each entry."""
        order, lengths = np.argsort(rows, kind="stable"), np.bincount(rows)
        sides = np.full(len(lengths), side)
        self._blocks.append((sides, lengths, places[order], factors[order], sides))

    def minimise(
        self, places: Integers, costs: Floats, offset: float, seconds: float, gap: float
    ) -> Answer:
        costs = costs * self._scales[places]
        unit = (abs(offset) + np.median(np.abs(costs))) / 1e3 or 1.0
        highs = highspy.Highs()
        presolve = "on" if self._whole.any() else "off"
        options = {**_OPTIONS, "time_limit": seconds, "mip_rel_gap": gap, "presolve": presolve}
        for option, value in options.items():
            highs.setOptionValue(option, value)
        by_place = np.zeros(len(self._scales))
        by_place[places] = costs / unit
        lp = self._lp(by_place, offset / unit)
        if highs.passModel(lp) == highspy.HighsStatus.kError:
            return Answer(-math.inf)
        interrupted = run_until_ctrl_c(highs)
        return self._answer(highs, unit)._replace(interrupted=interrupted)

    def _answer(self, highs: Any, unit: float) -> Answer:
        status, info, solution = highs.getModelStatus(), highs.getInfo(), highs.getSolution()
        if status == highspy.HighsModelStatus.kInfeasible:
            return Answer(math.inf)
        solved = status == highspy.HighsModelStatus.kOptimal
        if not self._whole.any():
            if not solved:
                return Answer(-math.inf)
            reduced_costs = np.array(solution.col_dual) * unit / self._scales
            return Answer(info.objective_function_value * unit, reduced_costs=reduced_costs)
        bounded = solved or status == highspy.HighsModelStatus.kTimeLimit
        values = np.array(solution.col_value) * self._scales if solution.value_valid else None
        return Answer(info.mip_dual_bound * unit if bounded else -math.inf, values)

    def _lp(self, costs: Floats, offset: float) -> Any:
        lows, lengths, places, factors, highs = map(np.concatenate, zip(*self._blocks, strict=True))
        lp = highspy.HighsLp()
        lp.num_col_, lp.num_row_, lp.offset_, lp.col_cost_ = len(costs), len(lows), offset, costs
        lp.col_lower_, lp.col_upper_ = (ends / self._scales for ends in self._ranges.T)
        lp.row_lower_, lp.row_upper_ = lows, highs
        matrix = lp.a_matrix_
        matrix.format_ = highspy.MatrixFormat.kRowwise
        matrix.start_, matrix.index_, matrix.value_ = np.cumsum([0, *lengths]), places, factors
        if self._whole.any():
            kinds = highspy.HighsVarType.kContinuous, highspy.HighsVarType.kInteger
            lp.integrality_ = [kinds[each] for each in self._whole.tolist()]
        return lp
