"""Past sales, by pair of buyer and product and by day."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np

from perishlot.formulations.common.instance import Floats, Integers


@dataclass(frozen=True, kw_only=True)
class History:
    """Each array has a line for each pair, and a column for each day from `first`.

    NaN is a day with no record.
    """

    source: str
    """What messages call the table."""
    pairs: Sequence[tuple[str, str]]
    product: Integers
    """A code that the pairs of one product share."""
    first: date
    sold: Floats
    out_of_stock: Floats | None = None
    """The share of the day for which the shelf was empty."""
    forecast: Floats | None = None
    """The user's own, like `spread`."""
    spread: Floats | None = None

    def last_before(self, day: date = date.max) -> date | None:
        """The latest date before this one on which any sales are recorded."""
        for place in reversed(range(min((day - self.first).days, self.sold.shape[1]))):
            if not np.isnan(self.sold[:, place]).all():
                return self.first + timedelta(place)
        return None

    def days_of(self, values: Floats | None, first: date, count: int) -> Floats:
        """One of the arrays for so many days from `first`, which may reach beyond the records."""
        window = np.full((len(self.pairs), count), np.nan)
        offset = (first - self.first).days
        begin, end = max(offset, 0), min(offset + count, self.sold.shape[1])
        if values is not None and begin < end:
            window[:, begin - offset : end - offset] = values[:, begin:end]
        return window
