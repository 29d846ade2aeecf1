"""Fitting a given policy to an instance, and a first policy for solvers."""

import numpy as np

from perishlot.base.errors import InputError
from perishlot.base.fields import LARGEST, fixed_or_chosen
from perishlot.formulations.batch_production.equations import Chain
from perishlot.formulations.batch_production.instance import BatchProduction, Policy
from perishlot.formulations.batch_production.staggered.equations import readiness, time_to_cover
from perishlot.formulations.common.instance import Floats
from perishlot.formulations.cyclic.cycle import fit_cycle, require_one_for_each_row, trial_cycles


def fit(instance: BatchProduction, policy: Policy) -> Policy:
    """Put the cycle on the calendar, and fill in a fixed production rate and equal offsets."""
    stated = instance.vendor.production_rate
    speed = fixed_or_chosen("production_rate", stated, policy.production_rate)
    cycle_time = fit_cycle(instance, policy.cycle_time, policy.deliveries)
    policy = policy.model_copy(update={"cycle_time": cycle_time, "production_rate": speed})
    if policy.offsets is None:
        return _with_equal_offsets(instance, policy) if instance.schedule.staggered else policy
    if not instance.schedule.staggered:
        raise InputError("offsets: need schedule.staggered = true in the instance")
    require_one_for_each_row(instance, "offsets", policy.offsets)
    return policy


def unstaggered(instance: BatchProduction) -> BatchProduction:
    """The same chain, with all first lots leaving together."""
    schedule = instance.schedule.model_copy(update={"staggered": False})
    return instance.model_copy(update={"schedule": schedule})


def made_in_time(instance: BatchProduction, policy: Policy) -> Policy:
    """A fitted policy with all its offsets raised by the least that has every lot made in time."""
    with np.errstate(all="ignore"):
        interval, work = _intervals_and_work(instance, policy)
        if policy.offsets is None or not work.all():
            return policy
        offsets, counts = np.array(policy.offsets), np.array(policy.deliveries)
        delay = readiness(instance.deterioration_rate, offsets, interval, counts, work).delay
    if not delay < LARGEST:
        return policy
    return policy.model_copy(update={"offsets": tuple((offsets + delay).tolist())})


def _with_equal_offsets(instance: BatchProduction, policy: Policy) -> Policy:
    """The policy stays without offsets if its first lots deteriorate as fast as they are made."""
    with np.errstate(all="ignore"):
        lead = _intervals_and_work(instance, policy)[1].sum()
        offset = float(time_to_cover(-instance.deterioration_rate, lead))
    if not offset < LARGEST:
        return policy
    return policy.model_copy(update={"offsets": (offset,) * len(instance.buyers)})


def _intervals_and_work(instance: BatchProduction, policy: Policy) -> tuple[Floats, Floats]:
    """t_i and q_i/P."""
    chain, interval = Chain.of(instance), policy.cycle_time / np.array(policy.deliveries)
    lots = chain.lot_size(interval, chain.buyer_stock(interval))
    return interval, lots / (policy.production_rate or chain.production_rates[1])


def start(instance: BatchProduction) -> Policy:
    """The cheapest of a few policies that serve all buyers alike."""
    chain = Chain.of(instance)
    fastest = chain.production_rates[1]
    everyone = np.ones(len(instance.buyers), dtype=np.int64)
    cycle_time, count = min(
        trial_cycles(instance),
        key=lambda trial: float(chain.cost(trial[0], trial[1] * everyone, fastest)[0]),
    )
    policy = Policy(
        cycle_time=cycle_time, deliveries=(count,) * len(everyone), production_rate=fastest
    )
    if not instance.schedule.staggered:
        return policy
    with np.errstate(all="ignore"):
        making = time_to_cover(-chain.deterioration_rate, _intervals_and_work(instance, policy)[1])
    # With equal counts, first lots that leave back to back leave room for all later ones.
    offsets = np.nan_to_num(making.cumsum(), nan=cycle_time, posinf=cycle_time)
    return policy.model_copy(update={"offsets": tuple(offsets.tolist())})
