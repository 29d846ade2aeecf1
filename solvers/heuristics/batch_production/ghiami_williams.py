"""The method of Ghiami and Williams, which is also chapter 3 of Ghiami (2014)."""

import numpy as np

from perishlot.formulations.batch_production import BatchProduction
from perishlot.formulations.common.instance import Floats
from perishlot.solvers.heuristics.batch_production.series_search import (
    SeriesSearch,
    Sums,
    VendorSide,
)
from perishlot.solvers.heuristics.batch_production.setting import Setting
from perishlot.solvers.method import Outcome
from perishlot.solvers.problem import Problem


@np.errstate(all="ignore")
def run(problem: Problem[BatchProduction]) -> Outcome:
    return SeriesSearch(Setting.of(problem), _vendor_side).run()


def _vendor_side(setting: Setting, cycle: Floats, sums: Sums) -> VendorSide:
    """Their (14) to (16), (18) and (20).

    The line runs for t3 before the first lots leave and for t1 after, and then rests for t2.
    """
    k, demand = setting.chain.deterioration_rate, setting.chain.total_demand
    speed = setting.production_rate
    first_lots = cycle * (sums.lots + k * cycle / 2 * sums.lots_squared)
    later_lots = cycle * demand * (1 + k * cycle / 2) - first_lots
    t1, t3 = later_lots / speed, first_lots / speed
    t2 = cycle - t1 - t3
    # (p - D) t is written as (1 - D/p) times the units made, which holds for an infinite p too.
    kept = 1 - demand / speed
    area = (
        kept * later_lots * t1 / 2
        + (1 - k * t1 / 2) * t1 * first_lots
        + demand * t2 * (t3 + t2 / 2)
        + demand * k * t2 * t3 * (cycle - t1) / 2
        + (1 + k * t3 / 2) * t3 * first_lots
        - kept * first_lots * t3 / 2 * (1 + k * t3 / 3)
    )
    return VendorSide(
        system_stock=area / cycle,
        # This is the waste of instantaneous production, whatever the rate.
        system_waste=k * cycle * demand / 2,
        idle_time=t2,
        details={"time_before_first_lots": t3, "time_after_first_lots": t1},
    )
