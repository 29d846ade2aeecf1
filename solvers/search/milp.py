"""A linear or mixed-integer program in arrays, minimised by HiGHS."""

import math
import os
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from perishlot.formulations.common.instance import Floats, Integers
from perishlot.solvers.logs import log_lines, solver_log
from perishlot.solvers.search.interruption import run_until_ctrl_c, stop_highs_threads
from perishlot.solvers.solver_options import options_for

# Well inside the tolerance with which a limit is checked.
_OPTIONS = {
    "output_flag": False,
    "mip_abs_gap": 0.0,
    "mip_feasibility_tolerance": 1e-9,
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
    "small_matrix_value": 1e-12,
}
QUICKLY: dict[str, Any] = {
    "mip_allow_restart": False,
    "mip_detect_symmetry": False,
    "mip_pscost_minreliable": 0,
    "mip_pool_soft_limit": 1,
    "mip_heuristic_run_feasibility_jump": False,
}
"""Options for a MILP that has a good start, and is too small to repay HiGHS's heavier tools."""
_SUB_MILPS = ("rins", "rens", "root_reduced_cost")
NO_SUB_MILPS = {f"mip_heuristic_run_{name}": False for name in _SUB_MILPS}
# After any of these, the dual bound of a MILP holds.
_BOUNDED = ("kOptimal", "kTimeLimit", "kSolutionLimit", "kInterrupt")
_HAS_SOLUTION = 2  # HiGHS's kSolutionStatusFeasible.

Keep = Callable[[Floats], object]
"""Takes the values of a solution."""


class Entries(NamedTuple):
    """A sparse matrix, in which no place stands twice."""

    rows: ArrayLike
    columns: ArrayLike
    values: ArrayLike


class Solution(NamedTuple):
    bound: float
    """Infinity if there is no solution, and minus infinity if HiGHS reached no conclusion."""
    values: Floats | None = None
    """Those of the best solution found."""
    objective: float = math.inf
    prices: Floats | None = None
    """An LP's dual value for each row: the objective's change for a unit more on its side."""
    reduced_costs: Floats | None = None


class Milp:
    """Rows and columns may be added between solves, and an LP then starts from its last basis."""

    def __init__(self, offset: float = 0.0, *, logs: bool = True, **options: Any) -> None:
        import highspy

        self.highs: Any = highspy.Highs()
        self.set_options(**_OPTIONS | options)
        if logs and (log := solver_log("highs")):
            # Older versions need a log file as an outlet.
            self.set_options(log_to_console=False, log_file=os.devnull, output_flag=True)
            self.highs.cbLogging.subscribe(lambda event: log_lines(log, event.message))
        self.highs.changeObjectiveOffset(offset)
        self._has_integers = self._rejected = False

    def add_columns(
        self,
        costs: ArrayLike,
        low: ArrayLike = 0.0,
        high: ArrayLike = math.inf,
        integer: ArrayLike = False,
        entries: Entries | None = None,
    ) -> Integers:
        """The new columns' numbers. `entries` count those columns from 0."""
        costs, low, high = _floats(costs, low, high)
        added: Integers = self.highs.getNumCol() + np.arange(len(costs))
        rows, columns, values = entries or ((), (), ())
        matrix = _compressed(len(costs), columns, rows, values)
        self._note(self.highs.addCols(len(costs), costs, low, high, *matrix))
        self.make_whole(added[np.broadcast_to(integer, added.shape)])
        return added

    def make_whole(self, columns: Integers) -> None:
        if count := len(columns):
            self._has_integers = True
            whole = np.ones(count, np.uint8)
            self.highs.changeColsIntegrality(count, columns.astype(np.int32), whole)

    def add_rows(self, low: ArrayLike, high: ArrayLike, entries: Entries | None = None) -> Integers:
        """The new rows' numbers. `entries` count those rows from 0."""
        low, high = _floats(low, high)
        added: Integers = self.highs.getNumRow() + np.arange(len(low))
        matrix = _compressed(len(low), *(entries or ((), (), ())))
        self._note(self.highs.addRows(len(low), low, high, *matrix))
        return added

    def add_scaled_rows(self, low: ArrayLike, high: Floats, matrix: Any) -> tuple[Integers, Floats]:
        """Those of a SciPy array. Each is divided by its largest term, which is returned too."""
        terms, scale = matrix.tocsr().tocoo(), np.zeros(len(high))
        np.maximum.at(scale, terms.row, np.abs(terms.data))
        scale[scale == 0] = 1
        entries = Entries(terms.row, terms.col, terms.data / scale[terms.row])
        return self.add_rows(np.divide(low, scale), high / scale, entries), scale

    def set_bounds(self, columns: Integers, low: Floats, high: Floats) -> None:
        self.highs.changeColsBounds(len(columns), columns.astype(np.int32), low, high)

    def set_costs(self, columns: Integers, costs: Floats) -> None:
        self.highs.changeColsCost(len(columns), columns.astype(np.int32), costs)

    def set_start(self, columns: Integers, values: Floats) -> None:
        """HiGHS finds the values of any other columns."""
        if len(columns):
            self.highs.setSolution(len(columns), columns.astype(np.int32), values)

    def set_options(self, **options: Any) -> None:
        for option, value in options.items():
            self.highs.setOptionValue(option, value)

    def solve(
        self,
        seconds: float = math.inf,
        gap: float = 0.0,
        cutoff: float = math.inf,
        start: Floats | None = None,
        keep: Keep | None = None,
    ) -> Solution:
        """A MILP seeks only solutions below `cutoff`, and its bound is at most that.

        Ctrl-C raises `KeyboardInterrupt`. `keep` is given the best solution even then.
        """
        if self._rejected:
            return Solution(-math.inf)
        highs, given = self.highs, options_for("highs")
        seconds = min(seconds, given.pop("time_limit", math.inf))
        # The clock of an LP runs on from its earlier solves.
        spent = 0.0 if self._has_integers else highs.getRunTime()
        self.set_options(time_limit=spent + seconds)
        if self._has_integers:
            self.set_options(mip_rel_gap=gap, objective_bound=cutoff)
        self.set_options(**given)
        if "threads" in given:  # HiGHS refuses to run with another number than it last had.
            stop_highs_threads()
        if start is not None:
            self.set_start(np.arange(len(start)), start)
        interrupted = run_until_ctrl_c(highs)
        found = self._of_milp(cutoff) if self._has_integers else self._of_lp()
        if keep and found.values is not None:
            keep(found.values)
        if interrupted:
            raise KeyboardInterrupt
        return found

    def _of_lp(self) -> Solution:
        status = self.highs.getModelStatus().name
        if status != "kOptimal":
            return Solution(math.inf if status == "kInfeasible" else -math.inf)
        found, least = self.highs.getSolution(), self.highs.getObjectiveValue()
        values, prices, reduced = map(np.array, (found.col_value, found.row_dual, found.col_dual))
        return Solution(least, values, least, prices, reduced)

    def _of_milp(self, cutoff: float) -> Solution:
        status, report = self.highs.getModelStatus().name, self.highs.getInfo()
        if status in ("kInfeasible", "kObjectiveBound"):
            return Solution(cutoff)
        bound = min(report.mip_dual_bound, cutoff) if status in _BOUNDED else -math.inf
        if report.primal_solution_status != _HAS_SOLUTION:
            return Solution(bound)
        values = np.array(self.highs.getSolution().col_value)
        return Solution(bound, values, report.objective_function_value)

    def _note(self, status: Any) -> None:
        """HiGHS leaves out what it rejects, such as a huge entry, and the rest proves nothing."""
        self._rejected |= status.name == "kError"


def _floats(*parts: ArrayLike) -> list[Floats]:
    alike = np.broadcast_arrays(*map(np.atleast_1d, parts))
    return [np.array(part, dtype=np.float64) for part in alike]


def _compressed(
    count: int, major: ArrayLike, minor: ArrayLike, values: ArrayLike
) -> tuple[int, Any, Any, Floats]:
    """Entries as HiGHS takes them: their number, where each vector starts, places and values."""
    major, minor, values = (part.ravel() for part in np.broadcast_arrays(major, minor, values))
    order = np.argsort(major, kind="stable")
    starts = np.searchsorted(major[order], np.arange(count)).astype(np.int32)
    return len(order), starts, minor[order].astype(np.int32), values[order].astype(np.float64)
