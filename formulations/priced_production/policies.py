"""Fitting a given policy to an instance, and a first policy for solvers."""

import numpy as np

from perishlot.base.errors import InputError
from perishlot.base.fields import fixed_or_chosen
from perishlot.formulations.priced_production.equations import Plans, idle_share
from perishlot.formulations.priced_production.instance import Policy, PricedProduction


def fit(instance: PricedProduction, policy: Policy) -> Policy:
    """Check that there is a cycle, and fill in a price that is not a decision."""
    if policy.stock_time == policy.idle_shortage_time == 0:
        raise InputError("stock_time: is 0 and so is idle_shortage_time, which leaves no cycle")
    price = fixed_or_chosen("price", instance.price, policy.price)
    return policy.model_copy(update={"price": price})


def from_cycle(
    instance: PricedProduction, cycle_time: float, fill_rate: float, price: float
) -> Policy:
    """The policy that has stock for the share `fill_rate` of a cycle."""
    idle_time = (1 - fill_rate) * cycle_time * float(idle_share(instance, price))
    # A line that only just serves those who wait could clear no backlog, so it never stands.
    stock_time = fill_rate * cycle_time if idle_time > 0 else cycle_time
    return Policy.model_construct(stock_time=stock_time, idle_shortage_time=idle_time, price=price)


def start(instance: PricedProduction) -> Policy:
    """The most profitable of a few prices and cycles, each with a short shortage."""
    fill_rate = 0.9
    prices = np.linspace(*instance.price_range, 11)[1:-1, None]
    cycles = np.geomspace(*instance.cycle_range, 30)
    idle_times = (1 - fill_rate) * cycles * idle_share(instance, prices)
    with np.errstate(all="ignore"):
        profits = Plans(instance, prices, fill_rate * cycles, idle_times).quantities["total_profit"]
    row, column = np.unravel_index(np.nan_to_num(profits, nan=-np.inf).argmax(), profits.shape)
    return from_cycle(instance, float(cycles[column]), fill_rate, float(prices[row, 0]))
