"""The lower bound of a box: buyers and coupling term, joined by the best price on the lead."""

from typing import NamedTuple

import numpy as np

from perishlot.formulations.batch_production.equations import Chain
from perishlot.formulations.batch_production.instance import BatchProduction
from perishlot.formulations.common.instance import Floats
from perishlot.solvers.deadline import Deadline
from perishlot.solvers.exact.batch_production.coupling import Coupling
from perishlot.solvers.exact.batch_production.dual import Ascent, ascend
from perishlot.solvers.exact.batch_production.incumbent import Incumbent
from perishlot.solvers.exact.batch_production.options import Menus, Options
from perishlot.solvers.exact.batch_production.region import ROUNDING, Region
from perishlot.solvers.exact.batch_production.rows import Boxes


class Bounded(NamedTuple):
    """The boxes that it took a price to bound, with what was worked out for them."""

    boxes: Boxes
    menus: Menus
    coupling: Coupling
    ascent: Ascent


class Relaxation:
    def __init__(self, instance: BatchProduction, deadline: Deadline) -> None:
        self._chain, self._deadline = Chain.of(instance), deadline
        self.region = Region(instance, self._chain)
        self.options = Options(instance, self._chain, self.region)
        per_delivery = self._chain.delivery_cost
        self._one_each = per_delivery.sum()
        self._for_one_unit = np.sqrt(per_delivery * self._chain.demand).sum() ** 2
        """The least sum of A_i/t_i if that of D_i t_i is 1, by the Cauchy-Schwarz inequality."""

    def bound(self, every_box: Boxes, incumbent: Incumbent, *, improve: bool = False) -> Bounded:
        """Raise each box's bound. With `improve`, offer the incumbent what turns up at points."""
        options = self.options
        menus = options.menus(every_box)
        coupling = Coupling.over(every_box, self._chain, self.region)
        empty = (menus.fewest > menus.most).any(axis=1) | coupling.excludes(
            options.lead_at(menus, menus.most), options.lead_at(menus, menus.fewest)
        )
        floor = np.fmax(every_box.bound, self._floor(every_box, coupling))
        every_box.bound = np.where(empty, np.inf, floor)

        rows = np.flatnonzero(incumbent.screen(every_box.bound))
        boxes, menus, coupling = every_box.take(rows), menus.take(rows), coupling.take(rows)

        def consider(row: int, price: float) -> None:
            incumbent.consider_response(boxes.take([row]), menus.take([row]), price)

        ascent = ascend(
            lambda some, price: options.respond(menus.take(some), price),
            coupling,
            np.where(np.isnan(boxes.price), coupling.slope(0.0).mean(axis=1), boxes.price),
            incumbent,
            self._deadline,
            on_response=consider if improve and boxes.are_points else None,
        )
        every_box.bound[rows] = boxes.bound = np.fmax(boxes.bound, ascent.bound)
        every_box.price[rows] = boxes.price = ascent.price
        return Bounded(boxes, menus, coupling, ascent)

    def floor(self, boxes: Boxes) -> Floats:
        """A weak bound that costs nothing per buyer."""
        return np.fmax(0, self._floor(boxes, Coupling.over(boxes, self._chain, self.region)))

    def _floor(self, boxes: Boxes, coupling: Coupling) -> Floats:
        """The fewest deliveries and the least stock there can be, held wherever is cheapest."""
        chain, longest = self._chain, boxes.cycle[:, -1]
        # The sum of D_i t_i is at most that of the lots, which the capacity bounds.
        spare_rate = boxes.rate[:, -1] * (1 + ROUNDING) - chain.total_demand
        most_lots = np.divide(spare_rate, chain.deterioration_rate)
        deliveries = np.fmax(self._one_each / longest, self._for_one_unit / most_lots)
        stock_cost = min(chain.vendor_stock_cost, chain.stock_cost.min())
        held = stock_cost * coupling.least_stock[:, 0] if stock_cost else 0
        floor: Floats = chain.setup_cost / longest + deliveries + chain.base_shipping + held
        return floor
