"""Wong (2015), section 7.3.4: at each whole number of days, the products are independent."""

import math

import numpy as np

from perishlot.base.errors import NotApplicableError
from perishlot.formulations.cyclic.cycle import divisors
from perishlot.formulations.cyclic.ranges import WHOLE_DAY_SLACK, whole_days_in
from perishlot.formulations.shared_line import Policy, SharedLine
from perishlot.formulations.shared_line.equations import Line
from perishlot.solvers.heuristics.shared_line.costs import product_costs, require_own_counts
from perishlot.solvers.method import Outcome
from perishlot.solvers.problem import Problem

_MOST_CYCLES = 3660
_LISTED = 5


def run(problem: Problem[SharedLine]) -> Outcome:
    """`details["cheapest"]` lists the five best cycles, as Wong's Table 7.6 does."""
    instance = problem.instance
    require_own_counts(instance)
    line, schedule, day = Line.of(instance), instance.schedule, instance.day
    fewest, most = map(int, whole_days_in(*instance.cycle_range, day, WHOLE_DAY_SLACK))
    if most - fewest >= _MOST_CYCLES:
        raise NotApplicableError(f"the schedule allows over {_MOST_CYCLES:,} cycles of whole days")
    plans = []
    for days in range(fewest, most + 1):
        counts = np.array(divisors(days, schedule.max_deliveries))
        costs = product_costs(line, days * day, counts[:, None])
        plans.append((float(costs.min(axis=0).sum()), days, counts[costs.argmin(axis=0)]))
        if problem.deadline.passed:
            break
    cheapest = [
        {"cycle_days": days, "deliveries": deliveries.tolist(), "cost": cost}
        for cost, days, deliveries in sorted(plans)[:_LISTED]
        if cost < math.inf
    ]
    if not cheapest:
        return Outcome(notes=["In no cycle of whole days can every product be made."])
    _, days, deliveries = min(plans)
    policy = Policy(cycle_time=days * day, deliveries=deliveries.tolist())
    return Outcome(policy=policy, details={"cheapest": cheapest})
