"""The equations of stock.py and cash.py on arrays, which evaluation and search share."""

from typing import NamedTuple

import numpy as np

from perishlot.formulations.two_warehouse.arithmetic import Numbers, Value
from perishlot.formulations.two_warehouse.cash import cash_flows
from perishlot.formulations.two_warehouse.instance import QUANTITIES, TwoWarehouse
from perishlot.formulations.two_warehouse.stock import Stocks


class Account(NamedTuple):
    quantities: dict[str, Value]
    costs: dict[str, dict[str, Value]]
    net_cost: Value
    """The cost, or minus the profit: lower is better for either objective."""


def account(
    instance: TwoWarehouse,
    rented_time: Value,
    shortage_time: Value,
    deliveries: Value,
    own_stock: Value,
) -> Account:
    """Price many policies at once: the decisions are numbers, or arrays that broadcast."""
    t_r, t_s, k, S = (
        np.asarray(each, dtype=np.float64)
        for each in (rented_time, shortage_time, deliveries, own_stock)
    )
    numbers = Numbers()
    with np.errstate(all="ignore"):
        costs = cash_flows(Stocks(instance, numbers, t_r, t_s, k, S))
    named = {"rented_time": t_r, "shortage_time": t_s, "deliveries": k, "own_stock": S}
    named |= numbers.named
    return Account(
        {quantity.name: named[quantity.name] for quantity in QUANTITIES},
        costs,
        -named["total_profit"] if instance.maximises else named["total_cost"],
    )
