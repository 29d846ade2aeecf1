"""The method of Yan et al. (2011), as Ghiami (2014) gives it in Appendix C.2."""

from functools import partial

import numpy as np

from perishlot.base.errors import NotApplicableError
from perishlot.formulations.batch_production import BatchProduction
from perishlot.formulations.common.instance import Floats, Integers
from perishlot.solvers.heuristics.batch_production.counts import best_count
from perishlot.solvers.heuristics.batch_production.setting import Setting
from perishlot.solvers.method import Outcome
from perishlot.solvers.problem import Problem


@np.errstate(all="ignore")
def run(problem: Problem[BatchProduction]) -> Outcome:
    setting = Setting.of(problem)
    setting.require_one_buyer()
    setting.require_continuous_time()
    setting.require_spare_capacity()
    best = best_count(setting, partial(_cost, setting))
    if best.cost == np.inf:
        raise NotApplicableError("its lot size needs k T/n below 2, and no cycle allowed has that")
    return Outcome(
        policy=setting.policy(best.cycle_time, best.deliveries), claimed_objective=best.cost
    )


def _cost(setting: Setting, counts: Integers, cycle: Floats) -> Floats:
    """TC(q, N), to first order in k: stock falls in a straight line, so q = D t + k q t/2."""
    chain = setting.chain
    interval, load = cycle / counts, chain.total_demand / setting.production_rate
    lot = chain.total_demand * interval / (1 - chain.deterioration_rate * interval / 2)
    vendor_stock = lot * (load - 1 / 2 + counts * (1 - load) / 2)
    cost = (
        chain.setup_cost / cycle
        + (chain.delivery_cost + chain.unit_shipping_cost * lot) / interval
        + chain.stock_cost * lot / 2
        + chain.vendor_stock_cost * vendor_stock
    )
    return np.where(lot > 0, cost, np.inf)
