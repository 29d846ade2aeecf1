"""Fitting a given policy to an instance, and a first policy for solvers."""

import math

import numpy as np

from perishlot.formulations.batch_production.chain import Chain
from perishlot.formulations.batch_production.instance import BatchProduction, Policy
from perishlot.formulations.cycle import fit_cycle, trial_cycles
from perishlot.formulations.errors import InputError
from perishlot.formulations.fields import span


def fit(instance: BatchProduction, policy: Policy) -> Policy:
    """Put the cycle on the calendar, and fill in a production rate that is not a decision."""
    slowest, fastest = span(instance.vendor.production_rate)
    speed = policy.production_rate
    if slowest < fastest and speed is None:
        raise InputError("production_rate: is required, as the instance gives a range for it")
    if slowest == fastest:
        if speed is not None and not math.isclose(speed, fastest, rel_tol=1e-9):
            raise InputError(
                f"production_rate: is {speed:g}, but the instance fixes it at {fastest:g}; "
                "leave it out of the policy to use the instance's"
            )
        speed = fastest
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
