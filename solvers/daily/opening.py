"""Opening stock, lot by lot, and the demand that the buyers' own lots leave."""

import numpy as np

from perishlot.formulations.common.instance import Flags, Floats, Integers
from perishlot.formulations.daily_production.decisions import Decisions
from perishlot.formulations.daily_production.flows import play
from perishlot.formulations.daily_production.network import NO_EXPIRY, Network

_ROUNDING = 1e-11


class OpeningLots:
    """The vendor's lots, and then those at the buyers or on the road to them."""

    def __init__(self, n: Network) -> None:
        product, vendor_age = np.nonzero(n.vendor_opening_stock)
        row, age = np.nonzero(n.opening_stock)
        inbound = n.inbound_units > 0
        self.vendor_count = len(product)
        own_row = np.r_[row, n.inbound_row[inbound]]
        self.row: Integers = np.r_[np.full(len(product), -1), own_row]
        self.product: Integers = np.r_[product, n.product[own_row]]
        self.day: Integers = np.r_[0 * product, 0 * row, n.inbound_day[inbound]]
        """The day from which it is there, at this age and with these units."""
        self.age: Integers = np.r_[vendor_age, age, n.inbound_age[inbound]]
        self.units: Floats = np.r_[
            n.vendor_opening_stock[product, vendor_age],
            n.opening_stock[row, age],
            n.inbound_units[inbound],
        ]
        life = n.shelf_life[self.product]
        self.last_day = np.where(life < NO_EXPIRY, self.day + life - 1 - self.age, NO_EXPIRY)

        on_road = n.product[n.inbound_row]
        held = np.bincount(on_road, n.inbound_held, len(n.unit_cost))
        self.road_waste: Floats = held * (1 - n.vendor_survival)
        self.road_cost = float(
            held @ n.vendor_holding_cost + self.road_waste @ n.vendor_deterioration_cost
        )
        self._net_off(n)

    def _net_off(self, n: Network) -> None:
        own, vendor = slice(self.vendor_count, None), slice(self.vendor_count)
        self.net_demand: Floats = n.demand
        """What is left of demand if each buyer sells its own lots first."""
        if self.row[own].size:
            idle = Decisions(np.zeros_like(n.setup_cost), np.zeros_like(n.demand))
            short = play(n, idle).buyers.short
            self.net_demand = np.where(short > _ROUNDING * n.demand, short, 0)
        self.own_last_day = np.full(len(n.buyer), -1)
        np.maximum.at(self.own_last_day, self.row[own], self.last_day[own])
        first_expiry = np.full(len(n.unit_cost), NO_EXPIRY)
        np.minimum.at(first_expiry, self.product[vendor], self.last_day[vendor])
        self.own_first: Flags = self.own_last_day <= first_expiry[n.product]
        """By row: whether nothing that is shipped expires sooner than its own lots."""
        loss = np.where(n.may_lose, n.lost_sale_cost, np.inf)
        write_off = np.minimum(n.vendor_deterioration_cost[n.product], n.deterioration_cost)
        self.replacement_cost: Floats = np.where(
            np.isin(n.product, self.product[vendor]),
            -write_off,
            np.minimum(loss, n.unit_cost[n.product]),
        )
        """By row: the least that it adds to the cost if a sale does without the own lots."""
