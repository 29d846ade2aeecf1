"""Opening stock, lot by lot, and the demand that the buyers' own lots leave."""

import numpy as np

from perishlot.formulations.common.instance import Flags, Floats, Integers
from perishlot.formulations.daily_production.linear import rank_in_group
from perishlot.formulations.daily_production.network import Network


class OpeningLots:
    """The vendor's lots, with row -1, and then the buyers' own, on the shelf or on the road.

    `demand` and `most_nights` go by row and day, and may have a day for the closing stock. So do
    any `gifts`: further units that a buyer gets at no cost, as fresh as any of its stock could be.
    """

    def __init__(
        self, n: Network, demand: Floats, most_nights: Integers, gifts: Floats | None = None
    ) -> None:
        product, vendor_age = np.nonzero(n.vendor_opening_stock)
        row, age = np.nonzero(n.opening_stock)
        inbound, gifts = n.inbound_units > 0, np.zeros((0, 0)) if gifts is None else gifts
        gift_row, gift_day = np.nonzero(gifts)
        self.vendor_count = len(product)
        self.row: Integers = np.r_[np.full(len(product), -1), row, n.inbound_row[inbound], gift_row]
        self.product: Integers = np.r_[product, n.product[self.row[len(product) :]]]
        self.day: Integers = np.r_[0 * product, 0 * row, n.inbound_day[inbound], gift_day]
        """The day from which it is there, with these units."""
        own_units = np.r_[n.opening_stock[row, age], n.inbound_units[inbound], gifts[gifts != 0]]
        self.units: Floats = np.r_[n.vendor_opening_stock[product, vendor_age], own_units]
        least_age = np.minimum(n.transit_time[n.buyer[gift_row]], gift_day)
        ages = np.r_[vendor_age, age, n.inbound_age[inbound], least_age]
        self.made_on: Integers = self.day - ages
        self.own = own = np.arange(len(product), len(self.row))

        row, days = self.row[own], np.arange(demand.shape[1])
        nights = days - self.day[own, None]
        stored = days - self.made_on[own, None] - n.transit_time[n.buyer[row], None]
        self.sellable: Flags = (nights >= 0) & (stored <= most_nights[row])
        """By own lot and day."""
        self.surviving: Floats = np.maximum(n.survival[row, None] ** nights.clip(0), 1e-200)
        self.sold, self.net_demand = self._sell_oldest_first(demand)
        """What each own lot gives up for each day's sales, and the demand that they leave."""

    def _sell_oldest_first(self, demand: Floats) -> tuple[Floats, Floats]:
        row, left, sold = self.row[self.own], demand.copy(), np.zeros(self.sellable.shape)
        order = np.lexsort((self.made_on[self.own], row))
        rank = rank_in_group(row[order])
        for turn in range(rank.max(initial=-1) + 1):
            lots = order[rank == turn]
            wanted = left[row[lots]] * self.sellable[lots] / self.surviving[lots]
            so_far = np.minimum(wanted.cumsum(axis=1), self.units[self.own[lots], None])
            sold[lots] = np.diff(so_far, prepend=0)
            left[row[lots]] -= sold[lots] * self.surviving[lots]
        return sold, np.where(left > 1e-11 * demand, left, 0)
