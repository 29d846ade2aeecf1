"""Random instances of any model, and the same problem in other units or in another order."""

from importlib import import_module

import numpy as np

from perishlot.formulations.units import DAYS_IN

_PER_TIME = ("_rate", "holding_cost", "backlog_cost", "stock_sensitivity")
_MONEY = ("_cost", "_price", "_cost_over_rate", "deposit", "backlog_discount")


def samples_of(model):
    return import_module(f"tests.formulations.{model.replace('-', '_')}.samples")


def sample(model, seed):
    """An instance, and a policy that meets its model's own constraints."""
    rng, samples = np.random.default_rng(seed), samples_of(model)
    instance = samples.random_instance(rng)
    return instance, samples.random_policy(instance, rng)


def in_unit(instance, policy, unit):
    if convert := getattr(samples_of(instance.model), "in_unit", None):
        return convert(instance, policy, unit)
    ratio = DAYS_IN[unit] / DAYS_IN[instance.time_unit]
    factors = {_PER_TIME: ratio, ("_time",): 1 / ratio}
    data = _scaled(instance.to_dict(), factors) | {"time_unit": unit}
    return instance.from_dict(data), type(policy)(**_scaled(dict(policy), factors))


def in_currency(instance, policy, factor):
    policy = type(policy)(**_scaled(dict(policy), {("price",): factor}))
    if convert := getattr(samples_of(instance.model), "in_currency", None):
        return convert(instance, factor), policy
    return instance.from_dict(_scaled(instance.to_dict(), {_MONEY: factor})), policy


def in_reverse(instance, policy):
    rows = {instance.member_field: instance.members[::-1]}
    lists = {key: value[::-1] for key, value in policy if isinstance(value, tuple)}
    return instance.model_copy(update=rows), policy.model_copy(update=lists)


def _scaled(value, factors, key=""):
    """Plain data, with each number multiplied by the factor for the ending of its key."""
    if isinstance(value, dict):
        return {name: _scaled(item, factors, name) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_scaled(item, factors, key) for item in value]
    if isinstance(value, float):
        return value * next((by for endings, by in factors.items() if key.endswith(endings)), 1)
    return value
