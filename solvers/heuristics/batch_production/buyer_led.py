"""The buyer optimises alone, and the vendor follows: Wong (2015), section 3.2."""

import math

import numpy as np

from perishlot.formulations.batch_production import BatchProduction
from perishlot.formulations.batch_production.alone import intervals_alone
from perishlot.solvers.heuristics.batch_production.setting import Setting
from perishlot.solvers.method import Outcome
from perishlot.solvers.problem import Problem


@np.errstate(all="ignore")
def run(problem: Problem[BatchProduction]) -> Outcome:
    """The buyer orders at the interval that minimises (3.4); the vendor picks its lots a batch."""
    setting = Setting.of(problem)
    setting.require_one_buyer()
    interval = float(intervals_alone(problem.instance)[0])
    most = min(setting.most_deliveries, math.floor(setting.longest / interval * (1 + 1e-9)))
    fewest = math.ceil(setting.shortest / interval * (1 - 1e-9))
    # If no batch fits the range of the cycle, the nearest is shown with what it breaks.
    counts = np.arange(max(1, min(fewest, most)), max(1, most) + 1)
    cycles = counts.astype(np.float64) * interval
    best = setting.chain.cost(cycles, counts[:, None], setting.production_rate)[0].argmin()
    return Outcome(policy=setting.policy(cycles[best], counts[best]))
