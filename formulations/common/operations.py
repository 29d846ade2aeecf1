"""What a plan on a real calendar makes, sends, sells and wastes on each day."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import NamedTuple

from perishlot.formulations.common.instance import Flags, Floats, Integers


class Pick(NamedTuple):
    """A part of a lot, and the greatest age at which it is to leave."""

    row: int
    day: int
    greatest_age: int
    units: float


@dataclass(frozen=True, kw_only=True)
class Operations:
    """The figures of the daily sheets, in units. A row is one product at one buyer."""

    dates: Sequence[date]
    repeats: bool
    """Whether the day after the last is the first again."""

    # By day.
    working: Flags
    max_day_load: float | None

    # By product.
    products: Sequence[str]
    case_size: Sequence[float | None]
    shelf_life: Sequence[int | None]
    supply: Floats
    """What is made, and all opening stock."""
    road_waste: Floats
    vendor_opening_stock: Floats

    # By product and day.
    production: Floats
    line_time: Floats
    """The share of the day that the batch and its set-up take."""
    vendor_written_off: Floats
    vendor_decayed: Floats

    # By buyer, and then by day of leaving.
    buyers: Sequence[str]
    transit_days: Integers
    delivered: Flags
    load: Floats

    # By row, and then by day.
    buyer: Integers
    product: Integers
    opening_stock: Floats
    """On the first morning. In a plan that repeats, it is what the last day leaves."""
    lots: Floats
    """On the day of leaving."""
    sold: Floats
    sold_age: Floats
    """The sum of the ages of the units sold, in days."""
    unmet: Floats
    written_off: Floats
    decayed: Floats

    picks: Sequence[Pick]
    """Empty if it will do to send the oldest usable stock first."""

    @property
    def utilization(self) -> Floats:
        """The share of each day in which the line is busy."""
        busy: Floats = self.line_time.sum(axis=0)
        return busy
