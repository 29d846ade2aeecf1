"""What follows from the number of deliveries: the lots, the production time and retail costs."""

from functools import cached_property

import numpy as np

from perishlot.formulations.common.instance import Floats
from perishlot.formulations.three_echelon.instance import ThreeEchelon
from perishlot.formulations.three_echelon.ramp import Ramp


class Deliveries:
    """The horizon in `count` equal intervals. Arrays have one entry for each."""

    def __init__(self, instance: ThreeEchelon, count: int) -> None:
        retailer = instance.retailer
        self.instance = instance
        self.demand = demand = Ramp.of(instance)
        edges = np.linspace(0, instance.horizon, count + 1)
        self.starts, self.ends = edges[:-1], edges[1:]
        self.interval = instance.horizon / count
        self.stock_time = self.interval / (1 + retailer.shortage_ratio)
        self.stock_outs = self.starts + self.stock_time if retailer.shortage_ratio else self.ends
        self.stock = demand.units(
            self.starts, self.stock_outs, retailer.deterioration_rate, self.starts
        )
        self.backlog = retailer.backlog_share * demand.units(self.stock_outs, self.ends)
        # Shipped at each interval's end. The last lot stocks the next horizon's first interval.
        self.lots: Floats = self.backlog + np.roll(self.stock, -1)
        filled = float(demand.units(self.starts, self.stock_outs).sum())
        self.sold = filled + float(self.backlog.sum())
        self.fill_rate = min(float(filled / demand.units(0, instance.horizon)), 1.0)

    def shipped(self, rate: float, at: float = 0.0) -> float:
        """The sum of the lots, each times e^(rate (its time - at))."""
        return float(self.lots @ np.exp(rate * (self.ends - at)))

    @cached_property
    def load(self) -> float:
        """The highest ratio of what is due by a shipment to what the line can have ready by then.

        The manufacturer's stock is never negative exactly when this is at most 1.
        """
        maker = self.instance.manufacturer
        decay = maker.deterioration_rate
        aged = decay * (self.ends - self.instance.horizon)
        due = np.exp(np.logaddexp.accumulate(np.log(self.lots) + aged) - aged)
        ready = maker.production_multiple * self.demand.units(0, self.ends, decay, self.ends)
        return float((due / ready).max())

    @cached_property
    def production_time(self) -> float:
        """T1, at which the manufacturer's stock ends the horizon at 0."""
        maker, horizon = self.instance.manufacturer, self.instance.horizon
        decay, production = maker.deterioration_rate, maker.production_multiple
        due = self.shipped(decay, horizon)
        return Ramp.of(self.instance, production).time_to_supply(due, decay, horizon)

    @cached_property
    def retailer_costs(self) -> dict[str, float]:
        """Present values by kind."""
        retailer, demand, rate = self.instance.retailer, self.demand, self.instance.discount_rate
        starts, outs, ends = self.starts, self.stock_outs, self.ends
        at_starts, waiting = np.exp(-rate * starts), retailer.backlog_share
        bought = self.stock * at_starts + self.backlog * np.exp(-rate * ends)
        held = demand.drawn_stock(starts, outs, retailer.deterioration_rate)
        costs = {
            "ordering": retailer.ordering_cost * at_starts,
            "purchase": retailer.unit_cost * bought,
            "holding": retailer.holding_cost * held,
            "backlog": retailer.backlog_cost * waiting * demand.fed_stock(outs, ends, 0, ends),
            "lost_sales": retailer.lost_sale_cost * (1 - waiting) * demand.units(outs, ends, -rate),
        }
        return {kind: float(np.sum(amounts)) for kind, amounts in costs.items()}
