"""Fitting a given policy to an instance, and a first policy for solvers."""

import numpy as np

from perishlot.formulations.continuous_production.equations import Flow
from perishlot.formulations.continuous_production.instance import ContinuousProduction, Policy
from perishlot.formulations.cyclic.cycle import require_one_for_each_row, snap_to_day


def fit(instance: ContinuousProduction, policy: Policy) -> Policy:
    """Check that there is an interval for each buyer, and put them on the calendar."""
    require_one_for_each_row(instance, "intervals", policy.intervals)
    if not instance.whole_days:
        return policy
    day = instance.day
    intervals = tuple(snap_to_day(interval, day) for interval in policy.intervals)
    return policy.model_copy(update={"intervals": intervals})


def start(instance: ContinuousProduction) -> Policy:
    """For each buyer, the cheapest of a spread of intervals."""
    flow = Flow.of(instance)
    trials = np.geomspace(*instance.interval_range, 60)
    if instance.whole_days:
        trials = np.round(trials / instance.day) * instance.day
    with np.errstate(all="ignore"):
        cost = flow.account(trials[:, None]).joint_cost(flow.demand.sum())
    cheapest = np.nan_to_num(cost, nan=np.inf).argmin(axis=0)
    return Policy(intervals=trials[cheapest].tolist())
