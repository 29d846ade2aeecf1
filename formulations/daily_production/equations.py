"""One day of stocks that are kept by age: a line for each stock, and a column for each age."""

from typing import NamedTuple

import numpy as np

from perishlot.formulations.common.instance import Floats, Integers


def oldest(stock: Floats, units: Floats) -> Floats:
    """So many units of each stock by age, oldest first; all of it if there are fewer."""
    older = np.zeros_like(stock)
    np.cumsum(stock[:, :0:-1], axis=1, out=older[:, -2::-1])
    return np.minimum(np.maximum(units[:, None] - older, 0), stock)


def older_by(stock: Floats, days: int) -> Floats:
    """The same units some days later. The last column holds its own age and all beyond."""
    staying = max(stock.shape[1] - 1 - days, 0)
    aged = np.zeros_like(stock)
    aged[:, days : days + staying] = stock[:, :staying]
    aged[:, -1] = stock[:, staying:].sum(axis=1)
    return aged


def pick(stock: Floats, orders: Floats) -> tuple[Floats, dict[int, Floats]]:
    """Fill orders from the vendor's stock, each with the oldest units that it accepts.

    `orders[product, age]` accepts that age or younger, and those that accept the most go first.
    Returns the stock that is left and, for each age in `orders`, its units by product and age.
    """
    left, picked = stock.copy(), {}
    for age in np.flatnonzero(orders.any(axis=0))[::-1].tolist():
        picked[age] = np.zeros_like(stock)
        picked[age][:, : age + 1] = oldest(left[:, : age + 1], orders[:, age])
        left -= picked[age]
    return left, picked


class Night(NamedTuple):
    """What becomes of each stock after the day's sales or shipments, by age."""

    written_off: Floats
    kept: Floats
    """The units that pay a day's holding cost, and then decay."""
    morning: Floats
    """The next morning's stock."""


def overnight(
    stock: Floats, shelf_life: Integers, survival: Floats, write_offs: Floats | None = None
) -> Night:
    """Write off what expires, or `write_offs` if that is more, and let the rest decay and age."""
    gone = stock * (np.arange(stock.shape[1]) >= shelf_life[:, None] - 1)
    if write_offs is not None:
        gone = np.maximum(gone, oldest(stock, write_offs))
    kept = stock - gone
    return Night(gone, kept, older_by(kept * survival[:, None], 1))
