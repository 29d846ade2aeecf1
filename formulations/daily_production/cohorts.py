"""The indices of the Pyomo model: which ages can be at each place on each day."""

from collections import defaultdict
from collections.abc import Iterable, Mapping

import numpy as np

from perishlot.base.errors import NotApplicableError
from perishlot.formulations.common.instance import Floats
from perishlot.formulations.daily_production.instance import DailyProduction
from perishlot.formulations.daily_production.network import Network

MOST_STOCKS = 300_000
"""Rows of demand, times days, times ages. Each brings about six variables."""

Cell = tuple[int, int, int]
"""The place of a product or of a row of demand, a day and an age."""


class Cohorts:
    """Products, buyers and rows go by their places here, as in `Network`."""

    def __init__(self, instance: DailyProduction) -> None:
        self.network = n = Network.of(instance)
        self.product: list[int] = n.product.tolist()
        self.transit: list[int] = n.transit_time[n.buyer].tolist()
        self.expires: list[bool] = (n.shelf_life <= n.ages).tolist()
        # The age of what cannot expire serves only to trace it, so the old share one last age.
        lasting = min(n.ages - 1, n.days, 30)
        self.last_age: list[int] = np.where(self.expires, n.shelf_life - 1, lasting).tolist()
        stocks = n.days * sum(self.last_age[p] + 1 for p in self.product)
        if stocks > MOST_STOCKS:
            raise NotApplicableError(
                f"the Pyomo model would have {stocks:,} stocks by row of demand, day and age, "
                f"and takes at most {MOST_STOCKS:,}"
            )

        products = list(range(len(self.expires)))
        self.vendor_opening = self._opening(n.vendor_opening_stock, products)
        made = [(p, day, 0) for p in products for day in np.flatnonzero(n.working).tolist()]
        self.at_vendor = self._lasting([*self.vendor_opening, *made], products)
        self.leaving = self._leaving()
        self.opening = self._opening(n.opening_stock, self.product)
        inbound = (n.inbound_row, n.inbound_day, n.inbound_age, n.inbound_units)
        for row, day, age, units in zip(*(each.tolist() for each in inbound), strict=True):
            self.opening[row, day, self.age(self.product[row], age)] += units
        self.at_buyers = self._lasting(
            [*self.opening, *map(self.arrival, self.leaving)], self.product
        )

    def age(self, product: int, days: int) -> int:
        return min(days, self.last_age[product])

    def keeps(self, product: int, age: int) -> bool:
        """Whether stock of this age may be kept overnight."""
        return not self.expires[product] or age < self.last_age[product]

    def later(self, cell: Cell, product: int, days: int = 1) -> Cell | None:
        """Where a cell's stock is some days later, if that is within its life and the horizon."""
        place, day, age = cell
        n = self.network
        if not (n.repeat or day + days < n.days) or not self.keeps(product, age + days - 1):
            return None
        return place, (day + days) % n.days, self.age(product, age + days)

    def arrival(self, leaving: Cell) -> Cell:
        row, day, age = leaving
        transit = self.transit[row]
        return row, (day + transit) % self.network.days, self.age(self.product[row], age + transit)

    def descendants(self, stock: Mapping[Cell, float], product: list[int]) -> dict[Cell, float]:
        """The cells that opening stock can reach, each with the most of it that can be there."""
        reached: dict[Cell, float] = defaultdict(float)
        for first, units in stock.items():
            cell: Cell | None = first
            while cell:
                reached[cell] += units
                cell = self.later(cell, product[cell[0]])
        return reached

    def _opening(self, stock: Floats, product: list[int]) -> dict[Cell, float]:
        opening: dict[Cell, float] = defaultdict(float)
        for place, age in np.argwhere(stock).tolist():
            opening[place, 0, self.age(product[place], age)] += float(stock[place, age])
        return opening

    def _lasting(self, entering: Iterable[Cell], product: list[int]) -> list[Cell]:
        reached: set[Cell] = set()
        for first in entering:
            cell: Cell | None = first
            while cell and cell not in reached:
                reached.add(cell)
                cell = self.later(cell, product[cell[0]])
        return sorted(reached)

    def _leaving(self) -> list[Cell]:
        n, ages = self.network, defaultdict(list)
        for product, day, age in self.at_vendor:
            ages[product, day].append(age)
        oldest = n.oldest_leaving.tolist()
        return [
            (row, day, age)
            for row, day in np.argwhere(n.may_leave[n.buyer]).tolist()
            for age in ages[self.product[row], day]
            if age <= oldest[row]
        ]
