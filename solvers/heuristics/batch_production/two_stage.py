"""Wong's two-stage algorithm (2015, section 6.3), for all cycles at once."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from perishlot.formulations.batch_production import BatchProduction
from perishlot.formulations.common.instance import Floats
from perishlot.solvers.heuristics.batch_production.days import EVERY, DayGrid
from perishlot.solvers.heuristics.batch_production.setting import Setting
from perishlot.solvers.method import Outcome
from perishlot.solvers.problem import Problem

# Arrays of this many numbers stay in the processor's cache.
_BLOCK_SIZE = 16_000
_REPORT_EVERY = 500


class Plans(NamedTuple):
    """One plan for each cycle of a `DayGrid`."""

    options: NDArray[np.int16]
    """A row for each buyer, and a column for each cycle."""
    own_cost: Floats
    lead: Floats


@np.errstate(all="ignore")
def run(problem: Problem[BatchProduction]) -> Outcome:
    grid = DayGrid(Setting.of(problem))
    plans = second_stage(grid, first_stage(grid))
    best = np.argmin(grid.cost(EVERY, plans.own_cost, plans.lead))
    return grid.outcome(plans.options[:, best].astype(np.int64))


def first_stage(grid: DayGrid) -> Plans:
    """Each buyer's best count if the line ran for that buyer alone: the minimum of (6.10)."""
    chain, deadline = grid.chain, grid.setting.problem.deadline
    options = np.empty((len(chain.demand), len(grid.days)), dtype=np.int16)
    own_cost, lead = np.zeros(len(grid.days)), np.zeros(len(grid.days))
    rows = max(1, _BLOCK_SIZE // len(grid.count))
    for top in range(0, len(options), rows):
        buyers = np.arange(top, min(top + rows, len(options)))[:, None]
        chosen = grid.first
        if not deadline.passed:
            alone = grid.lead_stock(grid.cycle, grid.lead(buyers), chain.demand[buyers])
            chosen = grid.climb(grid.own_cost(buyers) + chain.vendor_stock_cost * alone, chosen)
        options[top : top + rows] = chosen
        own_cost += grid.own_cost(buyers, chosen).sum(axis=0)
        lead += grid.lead(buyers, chosen).sum(axis=0)
    return Plans(options, own_cost, lead)


def second_stage(grid: DayGrid, plans: Plans) -> Plans:
    """Take the buyers once, in order, and raise each one's count while the exact cost falls."""
    problem, vendor_stock_cost = grid.setting.problem, grid.chain.vendor_stock_cost
    options, own_cost, lead = plans.options.copy(), plans.own_cost, plans.lead
    for buyer in range(len(options)):
        if problem.deadline.passed:
            break
        if buyer % _REPORT_EVERY == 0:
            problem.report("two-stage", buyer, len(options))
        before = options[buyer].astype(np.int64)
        its_cost, its_lead = grid.own_cost(buyer), grid.lead(buyer)
        others_lead = lead - its_lead[before]
        stock = grid.lead_stock(grid.cycle, others_lead[grid.cycle] + its_lead)
        options[buyer] = after = grid.climb(its_cost + vendor_stock_cost * stock, before)
        own_cost = own_cost + (its_cost[after] - its_cost[before])
        lead = others_lead + its_lead[after]
    return Plans(options, own_cost, lead)
