"""Fitting a given policy to an instance, and a first policy for solvers."""

import numpy as np

from perishlot.base.fields import fixed_or_chosen
from perishlot.formulations.batch_production.equations import Chain
from perishlot.formulations.batch_production.instance import BatchProduction, Policy
from perishlot.formulations.cyclic.cycle import fit_cycle, trial_cycles


def fit(instance: BatchProduction, policy: Policy) -> Policy:
    """Put the cycle on the calendar, and fill in a production rate that is not a decision."""
    stated = instance.vendor.production_rate
    speed = fixed_or_chosen("production_rate", stated, policy.production_rate)
    cycle_time = fit_cycle(instance, policy.cycle_time, policy.deliveries)
    return policy.model_copy(update={"cycle_time": cycle_time, "production_rate": speed})


def start(instance: BatchProduction) -> Policy:
    """The cheapest of a few policies that serve all buyers alike."""
    chain = Chain.of(instance)
    fastest = chain.production_rates[1]
    everyone = np.ones(len(instance.buyers), dtype=np.int64)
    cycle_time, count = min(
        trial_cycles(instance),
        key=lambda trial: float(chain.cost(trial[0], trial[1] * everyone, fastest)[0]),
    )
    return Policy(
        cycle_time=cycle_time, deliveries=(count,) * len(everyone), production_rate=fastest
    )
