"""One horizon of the three echelons, played through from their stock and cash equations."""

import math
from itertools import pairwise

import numpy as np
from scipy.optimize import brentq

from perishlot.base.errors import InputError
from perishlot.formulations.common.instance import Floats
from perishlot.formulations.common.limits import FEASIBILITY_TOLERANCE
from perishlot.formulations.common.simulation import Simulation, Trace, integrate
from perishlot.formulations.three_echelon.instance import Policy, ThreeEchelon


class _Store:
    """A level that a multiple of the demand feeds or draws, and that deteriorates."""

    def __init__(self, instance: ThreeEchelon, decay: float, now: float = 0.0) -> None:
        self.instance, self.decay, self.now = instance, decay, now
        self.level = self.spoilt = self.inflow = 0.0
        self.discounted_level = self.discounted_inflow = 0.0
        self.times, self.levels = [now], [0.0]

    def add(self, units: float) -> None:
        self.level += units
        self.times.append(self.now)
        self.levels.append(self.level)

    def run(self, until: float, multiple: float) -> "_Store":
        """Go forwards or backwards in time, stopping where the ramp ends."""
        # Discounted to the period's own start first: a late one would underflow in the solver.
        demand, earlier = self.instance.demand, min(self.now, until)

        def slope(time: float, state: Floats) -> list[float]:
            ramp = math.exp(demand.growth_rate * min(time, demand.ramp_time))
            inflow = multiple * demand.initial_rate * ramp
            discount = _discount(self.instance, time - earlier)
            spoilt = self.decay * state[0]
            return [inflow - spoilt, spoilt, inflow, discount * state[0], discount * inflow]

        bends = earlier < demand.ramp_time < max(self.now, until)
        for start, end in pairwise([self.now, *([demand.ramp_time] if bends else []), until]):
            times, states = integrate(slope, [self.level, 0, 0, 0, 0], start, end)
            self.level, spoilt, inflow, discounted_level, discounted_inflow = states[:, -1].tolist()
            self.spoilt += spoilt
            self.inflow += inflow
            self.discounted_level += discounted_level * _discount(self.instance, earlier)
            self.discounted_inflow += discounted_inflow * _discount(self.instance, earlier)
            self.times += times.clip(min(start, end), max(start, end)).tolist()
            self.levels += states[0].tolist()
        self.now = until
        return self

    @property
    def trace(self) -> Trace:
        return Trace(np.array(self.times), np.array(self.levels))


def simulate(instance: ThreeEchelon, policy: Policy) -> Simulation:
    """The retailer's needs set the lots, these the production time, and that the raw order."""
    raw, maker, horizon = instance.raw_material, instance.manufacturer, instance.horizon
    edges = np.linspace(0, horizon, policy.deliveries + 1).tolist()
    shop, lots, sold, cost = _retail(instance, edges)
    stop = _production_time(instance, dict(zip(edges[1:], lots, strict=True)))

    plant = _Store(instance, maker.deterioration_rate)
    for time, lot in zip(edges[1:], lots, strict=True):
        if plant.now < stop:
            plant.run(min(time, stop), maker.production_multiple)
        plant.run(time, 0).add(-lot)
    cost += maker.setup_cost + maker.unit_cost * plant.inflow
    cost += maker.holding_cost * plant.discounted_level

    yard = _Store(instance, raw.deterioration_rate)
    order = _Store(instance, raw.deterioration_rate, stop).run(0, -maker.production_multiple).level
    yard.add(order)
    yard.run(stop, -maker.production_multiple).run(horizon, 0)
    cost += raw.ordering_cost + raw.unit_cost * order + raw.holding_cost * yard.discounted_level

    return Simulation(
        objective=cost / horizon,
        stocks={"raw_material": yard.trace, "manufacturer": plant.trace, "retailer": shop.trace},
        produced=order / horizon,
        sold=sold / horizon,
        deteriorated=(yard.spoilt + plant.spoilt + shop.spoilt) / horizon,
    )


def _retail(instance: ThreeEchelon, edges: list[float]) -> tuple[_Store, list[float], float, float]:
    """The retailer's stock, the lot due at each interval's end, units sold, and present cost."""
    retailer, waiting = instance.retailer, instance.retailer.backlog_share
    shop = _Store(instance, retailer.deterioration_rate)
    stocks, backlogs, cost = [], [], 0.0
    for start, end in pairwise(edges):
        stock_out = min(start + (end - start) / (1 + retailer.shortage_ratio), end)
        stock = _Store(instance, retailer.deterioration_rate, stock_out).run(start, -1).level
        shop.add(stock)
        shop.run(stock_out, -1).run(end, 0)
        unmet = _Store(instance, 0.0, stock_out).run(end, 1)
        stocks.append(stock)
        backlogs.append(waiting * unmet.level)
        cost += (
            (retailer.ordering_cost + retailer.unit_cost * stock) * _discount(instance, start)
            + retailer.unit_cost * backlogs[-1] * _discount(instance, end)
            + retailer.backlog_cost * waiting * unmet.discounted_level
            + retailer.lost_sale_cost * (1 - waiting) * unmet.discounted_inflow
        )
    lots = [owed + stock for owed, stock in zip(backlogs, [*stocks[1:], stocks[0]], strict=True)]
    cost += retailer.holding_cost * shop.discounted_level
    return shop, lots, sum(backlogs) - shop.inflow, cost


def _production_time(instance: ThreeEchelon, lots: dict[float, float]) -> float:
    """When the line must stop for the manufacturer to end the horizon with nothing."""
    maker, horizon = instance.manufacturer, instance.horizon
    shipped = _Store(instance, maker.deterioration_rate)
    for time, lot in lots.items():
        shipped.run(time, 0).add(lot)

    def left_over(stop: float) -> float:
        made = _Store(instance, maker.deterioration_rate).run(stop, maker.production_multiple)
        return made.run(horizon, 0).level / shipped.level - 1

    if (spare := left_over(horizon)) > 0:
        return float(brentq(left_over, 0, horizon, xtol=1e-300, rtol=1e-13))
    if spare < -FEASIBILITY_TOLERANCE:
        raise InputError("deliveries: the line cannot make these lots within the horizon")
    return horizon


def _discount(instance: ThreeEchelon, time: float) -> float:
    return math.exp(-instance.discount_rate * time)
