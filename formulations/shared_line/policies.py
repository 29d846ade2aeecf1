"""Fitting a given policy to an instance, and a first policy for solvers."""

import numpy as np

from perishlot.formulations.cyclic.cycle import fit_cycle, trial_cycles
from perishlot.formulations.shared_line.equations import Line
from perishlot.formulations.shared_line.instance import Policy, SharedLine


def fit(instance: SharedLine, policy: Policy) -> Policy:
    """Put the cycle on the calendar."""
    cycle_time = fit_cycle(instance, policy.cycle_time, policy.deliveries)
    return policy.model_copy(update={"cycle_time": cycle_time})


def start(instance: SharedLine) -> Policy:
    """Of a few policies that treat all products alike, the cheapest that best fits the line."""
    trials = trial_cycles(instance)
    cycles, counts = (np.array(column)[:, None] for column in zip(*trials, strict=True))
    account = Line.of(instance).account(cycles, counts)
    with np.errstate(all="ignore"):
        overload = np.maximum(account.utilization.sum(axis=-1), 1)
        best = np.lexsort((account.product_cost.sum(axis=-1), overload))[0]
    cycle_time, count = trials[best]
    return Policy(cycle_time=cycle_time, deliveries=(count,) * len(instance.products))
