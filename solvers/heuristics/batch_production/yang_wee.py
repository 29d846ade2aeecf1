"""The method of Yang and Wee (2002), as Ghiami (2014) gives it in (3.1) and Appendix C.1."""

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


def _vendor_side(setting: Setting, cycle: Floats, _: Sums) -> VendorSide:
    """Echelon stock rises from nothing for t1 and falls to nothing in t2.

    That leaves out the first lots, which must be made before the cycle starts.
    """
    k, demand = setting.chain.deterioration_rate, setting.chain.total_demand
    load = demand / setting.production_rate
    # The root of t1 + t2 = T, where t1 = D t2 (1 + k t2/2)/(P - D).
    t2 = 2 * (1 - load) * cycle / (1 + np.sqrt(1 + 2 * k * load * (1 - load) * cycle))
    t1 = cycle - t2
    peak = demand * t2 * (1 + k * t2 / 2)
    area = peak * t1 / 2 * (1 - k * t1 / 3) + demand * t2**2 / 2 * (1 + k * t2 / 3)
    return VendorSide(
        system_stock=area / cycle,
        # P t1 - D T, in a form that holds for an infinite P too.
        system_waste=k * demand * t2**2 / (2 * cycle),
        idle_time=t2,
        details={},
    )
