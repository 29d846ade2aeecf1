"""Demand that an infeasible instance leaves unmet."""

from typing import NamedTuple


class Shortage(NamedTuple):
    """So many units of one buyer's demand for one product on one day."""

    buyer: str
    product: str
    day: str
    units: float
    cause: str | None = None
    """Why no plan at all can meet it. None where another plan may fall short elsewhere instead."""
