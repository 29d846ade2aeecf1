"""The same deliveries for every buyer: Wong (2015), section 6.6.1, and 7.2B for whole days."""

import numpy as np

from perishlot.formulations.batch_production import BatchProduction
from perishlot.formulations.common.instance import Floats, Integers
from perishlot.solvers.heuristics.batch_production.counts import Best, best_count
from perishlot.solvers.heuristics.batch_production.days import DayGrid
from perishlot.solvers.heuristics.batch_production.setting import Setting
from perishlot.solvers.method import Outcome
from perishlot.solvers.problem import Problem


@np.errstate(all="ignore")
def run(problem: Problem[BatchProduction]) -> Outcome:
    setting = Setting.of(problem).pooled()
    best = best_common_cycle(setting)
    days = round(best.cycle_time / problem.instance.day)
    return Outcome(
        policy=setting.policy(best.cycle_time, best.deliveries),
        details={"cycle_days": days} if problem.instance.whole_days else {},
    )


def best_common_cycle(pooled: Setting) -> Best:
    """The cheapest cycle and count on the instance's calendar, for a chain of one buyer."""
    if not pooled.problem.instance.whole_days:
        return best_count(
            pooled,
            lambda counts, cycles: pooled.chain.cost(
                cycles, counts[..., None], pooled.production_rate
            )[0],
        )
    grid = DayGrid(pooled)
    options, costs = cheapest_common_options(grid)
    cycle = costs.argmin()
    return Best(float(costs[cycle]), float(grid.cycle_time[cycle]), int(grid.count[options[cycle]]))


def cheapest_common_options(pooled: DayGrid) -> tuple[Integers, Floats]:
    """Algorithm 7.2B: the best option of each cycle, and its cost."""
    costs = pooled.cost(pooled.cycle, pooled.own_cost(0), pooled.lead(0))
    options = pooled.climb(costs, pooled.first)
    return options, costs[options]
