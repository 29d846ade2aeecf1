"""Wong's algorithm for a limit on deterioration (2015, section 7.2.2), for all cycles at once."""

import math

import numpy as np

from perishlot.base.errors import NotApplicableError
from perishlot.formulations.batch_production import BatchProduction
from perishlot.formulations.common.instance import Flags, Floats, Integers
from perishlot.solvers.heuristics.batch_production.common_cycle import cheapest_common_options
from perishlot.solvers.heuristics.batch_production.days import EVERY, DayGrid, Options
from perishlot.solvers.heuristics.batch_production.setting import Setting
from perishlot.solvers.heuristics.batch_production.two_stage import first_stage, second_stage
from perishlot.solvers.method import Outcome
from perishlot.solvers.problem import Problem


@np.errstate(all="ignore")
def run(problem: Problem[BatchProduction]) -> Outcome:
    setting = Setting.of(problem)
    most_waste = _most_waste(setting)
    grid = DayGrid(setting)
    free = second_stage(grid, first_stage(grid))

    # Steps 6 and 7: the cheapest common count, raised until it meets the limit.
    pooled = DayGrid(setting.pooled())
    allowed = np.flatnonzero(_meets(pooled, pooled.cycle, pooled.lead(0), most_waste))
    cycles = np.unique(pooled.cycle[allowed])
    if len(cycles) == 0:
        reason = "No whole-day plan meets both the limit and capacity, however often it delivers."
        return Outcome(notes=[reason])
    common = allowed[np.searchsorted(allowed, cheapest_common_options(pooled)[0][cycles])]

    # Steps 5 and 8: keep the unconstrained plan if it will do, and else raise it to that count.
    floor = free.options[:, cycles].T.astype(np.int64)
    will_do = _meets(grid, cycles, free.lead[cycles], most_waste)
    options = np.where(will_do[:, None], floor, np.maximum(floor, common[:, None]))
    buyers = np.arange(options.shape[1])
    own_cost = grid.own_cost(buyers, options).sum(axis=1)
    lead = grid.lead(buyers, options).sum(axis=1)
    cost = grid.cost(cycles, own_cost, lead)

    # More deliveries than the unconstrained plan's only cost more, so most cycles cannot win.
    free_cost = grid.cost(EVERY, free.own_cost, free.lead)[cycles]
    least = np.where(np.isfinite(free_cost), free_cost, -np.inf)
    for done, row in enumerate(np.argsort(cost)):
        if not will_do[row] and least[row] < cost.min():
            problem.offer(grid.policy(options[np.argmin(cost)]))
            problem.report("greedy-waste", done, len(cycles))
            cost[row] = _thin_out(grid, options[row], floor[row], most_waste)
    return grid.outcome(options[np.argmin(cost)])


def _most_waste(setting: Setting) -> float:
    """The limit as units per time unit, by (7.1)."""
    limits = dict(setting.problem.instance.limits)
    share, waste = limits["max_deterioration_share"], limits["max_waste_rate"]
    if share is None and waste is None:
        raise NotApplicableError("it needs limits.max_deterioration_share or max_waste_rate")
    by_share = math.inf if share in (None, 1) else setting.chain.total_demand * share / (1 - share)
    return float(by_share if waste is None else min(by_share, waste))


def _meets(grid: DayGrid, cycles: Options, lead: Floats, most_waste: float) -> Flags:
    stock = grid.base_stock[cycles] + grid.lead_stock(cycles, lead)
    return grid.fits(lead) & (grid.chain.deterioration_rate * stock <= most_waste)


def _thin_out(grid: DayGrid, options: Integers, floor: Integers, most_waste: float) -> float:
    """Steps 9 to 12: again and again, lower the count that leaves the cheapest feasible plan.

    This changes `options`, which are those of one cycle, and returns their cost.
    """
    cycle, buyers = grid.cycle[options[:1]], np.arange(len(options))
    own_cost = grid.own_cost(buyers, options).sum(keepdims=True)
    lead = grid.lead(buyers, options).sum(keepdims=True)
    while not grid.setting.problem.deadline.passed:
        buyers = buyers[options[buyers] > floor[buyers]]
        now = options[buyers]
        own_costs = own_cost + grid.own_cost(buyers, now - 1) - grid.own_cost(buyers, now)
        leads = lead + grid.lead(buyers, now - 1) - grid.lead(buyers, now)
        feasible = _meets(grid, cycle, leads, most_waste)
        if not feasible.any():
            break
        best = np.argmin(np.where(feasible, grid.cost(cycle, own_costs, leads), np.inf))
        options[buyers[best]] -= 1
        own_cost, lead, buyers = own_costs[[best]], leads[[best]], buyers[feasible]
    return float(grid.cost(cycle, own_cost, lead)[0])
