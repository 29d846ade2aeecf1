"""Common additions to a model, to pass as `extend` alone or in a list.

Each function checks its arguments and returns a function of the Pyomo model. Rates are per time
unit of the instance, and a time may carry a unit, such as "15 days". A value for each
buyer or product is one number for all, or a dict by name; `rows` names those that it concerns.

Each number becomes the mutable parameter `model.NAME_ARGUMENT`, such as `model.freight_price`.
NAME is `name`, or else the family's own, which is numbered from its second use: `freight_2`.

>>> import perishlot
>>> chain = perishlot.load("wong-s1")
>>> extend = [dock_limit(6000), emissions_tax(0.05, per_delivery=40)]
>>> perishlot.solve(chain, extend=extend).status
'optimal'
"""

from perishlot.constraints._emissions import emissions_cap, emissions_tax
from perishlot.constraints._terms_of_trade import (
    no_buyer_worse_off,
    quantity_discount,
    trade_credit,
)
from perishlot.constraints._transport import dock_limit, fleet_limit, freight

__all__ = [
    "dock_limit",
    "emissions_cap",
    "emissions_tax",
    "fleet_limit",
    "freight",
    "no_buyer_worse_off",
    "quantity_discount",
    "trade_credit",
]
