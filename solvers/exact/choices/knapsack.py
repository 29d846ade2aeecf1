"""Close the gap that prices leave, by solving a menu's remaining options as a MILP."""

import math

import highspy
import numpy as np

from perishlot.formulations.common.instance import Flags, Integers
from perishlot.solvers.exact.choices.menu import Menu
from perishlot.solvers.exact.choices.relaxation import new_highs
from perishlot.solvers.search.interruption import run_until_ctrl_c

# The objective is scaled to about this, so that HiGHS's absolute tolerances are far below a gap.
_OBJECTIVE_SIZE = 1e4
_LARGEST_ENTRY = 1e7
# In a knapsack this small, these take longer than the search that they are meant to shorten.
_NOT_WORTHWHILE = (
    "mip_allow_restart",
    *(f"mip_heuristic_run_{name}" for name in ("feasibility_jump", "rins", "rens")),
    "mip_heuristic_run_root_reduced_cost",
)


def settle(
    menu: Menu, kept: Flags, floor: float, ceiling: float, gap: float, seconds: float
) -> tuple[float, Integers | None]:
    """A bound of at most `ceiling` on choices among the `kept` options, and the best one found.

    `floor` is a bound that is already known, which gives the costs their scale.
    """
    option, row = np.nonzero(kept)
    cost, excess = menu.cost[:, option, row], menu.excess[:, :, option, row]
    least = np.where(kept, menu.cost, np.inf).min(axis=(0, 1))
    unit = (abs(floor) or 1.0) / _OBJECTIVE_SIZE
    cost = np.minimum((cost - least[row]) / unit, _LARGEST_ENTRY)
    if len(cost) == 1:
        # Slack beyond all that the rows could use up is worth nothing, and spoils the scaling.
        usable = menu.excess.max(axis=2, where=kept, initial=0).sum(axis=-1, keepdims=True)
        excess = np.maximum(excess, -usable)
    if excess.min(initial=0) < -_LARGEST_ENTRY:
        return -math.inf, None
    excess = np.minimum(excess, _LARGEST_ENTRY)

    highs, count = new_highs(), len(row)
    picks = [np.flatnonzero(row == each) for each in range(kept.shape[1])]

    def add_row(low: float, high: float, columns: Integers, entries: np.ndarray) -> None:
        highs.addRow(low, high, len(columns), columns.astype(np.int32), entries.astype(np.float64))

    # A binary picks each option. With two ends, a second column holds the binary times the
    # position between them, which is one more column that all rows share.
    costs = np.diff(cost, axis=0, prepend=0).ravel()
    columns = np.arange(len(costs), dtype=np.int32)
    highs.addVars(len(costs) + 1, np.zeros(len(costs) + 1), np.ones(len(costs) + 1))
    highs.changeColsCost(len(costs), columns, costs)
    highs.changeColsIntegrality(count, columns[:count], [highspy.HighsVarType.kInteger] * count)
    highs.changeObjectiveOffset(least.sum() / unit)
    for pick in picks:
        add_row(1, 1, pick, np.ones(len(pick)))
    for figures in excess:
        add_row(-math.inf, 0, columns.astype(np.int64), np.diff(figures, axis=0, prepend=0).ravel())
    if len(cost) == 2:
        for pick in picks:
            add_row(0, 0, np.append(pick + count, 2 * count), np.append(np.ones(len(pick)), -1))
        for column in range(count):
            add_row(-math.inf, 0, np.array([column + count, column]), np.array([1, -1]))

    for name in _NOT_WORTHWHILE:
        highs.setOptionValue(name, False)
    highs.setOptionValue("mip_rel_gap", gap)
    highs.setOptionValue("mip_abs_gap", 0.0)
    highs.setOptionValue("objective_bound", ceiling / unit)
    highs.setOptionValue("time_limit", seconds)
    if run_until_ctrl_c(highs):
        raise KeyboardInterrupt
    status, report = highs.getModelStatus().name, highs.getInfo()
    if status in ("kInfeasible", "kObjectiveBound"):
        return ceiling, None
    bound = report.mip_dual_bound * unit if status in ("kOptimal", "kTimeLimit") else -math.inf
    if report.primal_solution_status != highspy.kSolutionStatusFeasible:
        return min(bound, ceiling), None
    taken = np.array(highs.getSolution().col_value[:count])
    return min(bound, ceiling), np.array([option[pick[taken[pick].argmax()]] for pick in picks])
