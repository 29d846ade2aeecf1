"""Fitting a given policy to an instance, and a first policy for solvers."""

import numpy as np

from perishlot.formulations.errors import InputError
from perishlot.formulations.two_warehouse.arithmetic import Numbers, Value
from perishlot.formulations.two_warehouse.evaluation import account
from perishlot.formulations.two_warehouse.instance import Policy, TwoWarehouse


def fit(instance: TwoWarehouse, policy: Policy) -> Policy:
    """Fill the own warehouse unless the policy says otherwise."""
    own_stock = instance.own_warehouse.capacity if policy.own_stock is None else policy.own_stock
    if not (own_stock or policy.rented_time or policy.shortage_time):
        raise InputError(
            "own_stock, rented_time and shortage_time are all 0, which leaves no time "
            "between deliveries"
        )
    return policy.model_copy(update={"own_stock": own_stock})


def stocking(instance: TwoWarehouse, time: Value) -> tuple[Value, Value]:
    """The `rented_time` and `own_stock` of a retailer who stocks up for about `time`.

    It is exactly that long with top-up or without renting, and never longer.
    """
    retailer, own, numbers = instance.retailer, instance.own_warehouse, Numbers()
    outflow = retailer.stock_sensitivity + own.deterioration_rate
    full_lasts = numbers.time_to_empty(own.capacity / retailer.demand_rate, outflow)
    needed = retailer.demand_rate * numbers.integral(np.minimum(time, full_lasts), 0, outflow)
    return (
        np.maximum(time - full_lasts, 0),
        np.where(time < full_lasts, np.minimum(needed, own.capacity), own.capacity),
    )


def start(instance: TwoWarehouse) -> Policy:
    """The best of a coarse spread of cycles, delivery counts and shortages."""
    shortest, longest = instance.cycle_range
    counts = np.minimum([1, 2, 4, 12], instance.schedule.max_deliveries)
    cycle, count, short = (
        axis.ravel()
        for axis in np.meshgrid(np.geomspace(shortest, longest, 40), counts, [0, 0.5, 1])
    )
    shortage_time = short * cycle / count
    rented_time, own_stock = stocking(instance, cycle / count - shortage_time)
    priced = account(instance, rented_time, shortage_time, count, own_stock)
    usable = np.isfinite(priced.net_cost) & (
        priced.quantities["cycle_time"] >= shortest * (1 - 1e-9)
    )
    best = np.where(usable, priced.net_cost, np.inf).argmin()
    return Policy(
        rented_time=float(rented_time[best]),
        shortage_time=float(shortage_time[best]),
        deliveries=int(count[best]),
        own_stock=float(own_stock[best]),
    )
