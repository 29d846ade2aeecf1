"""The limits of a shared line, and what they make of a range of cycle times."""

import math

import numpy as np

from perishlot.formulations.common.instance import Flags, Floats, Integers
from perishlot.formulations.cyclic.ranges import WHOLE_DAY_SLACK, Rule, rules_of
from perishlot.formulations.shared_line import SharedLine
from perishlot.formulations.shared_line.equations import Account, Line
from perishlot.solvers.exact.choices.table import (
    Table,
    envelope,
    in_terms_of_waste,
    row_excess,
)

_ROUNDING = 1e-12


class Region:
    """Every limit is on the cycle, on each product, or on a sum over the products."""

    def __init__(self, instance: SharedLine) -> None:
        self.line = Line.of(instance)
        self._common = instance.schedule.common_deliveries
        self._slack = slack = WHOLE_DAY_SLACK if instance.whole_days else _ROUNDING
        self.shortest, self.longest = instance.cycle_range
        self._per_product: list[Rule] = []
        self._sums = [Rule("utilization", True, np.array(1 + slack))]

        demand = float(self.line.demand_rate.sum())
        for rule in in_terms_of_waste(rules_of(instance, slack), demand):
            if rule.quantity == "cycle_time" and rule.upper:
                self.longest = min(self.longest, float(rule.bound))
            elif rule.quantity == "cycle_time":
                self.shortest = max(self.shortest, float(rule.bound))
            elif rule.quantity == "total_cost":
                self._sums.append(rule._replace(quantity="product_cost"))
            else:
                (self._per_product if rule.bound.ndim else self._sums).append(rule)

    def judge(self, cycles: Floats, deliveries: Integers) -> tuple[Floats, Floats]:
        """At each cycle time: the cost, and the most by which any limit is passed."""
        account = self.line.account(cycles[:, None], deliveries)
        excess = np.zeros(len(cycles))
        for rule in self._sums:
            excess = np.maximum(excess, rule.excess(getattr(account, rule.quantity).sum(axis=-1)))
        for rule in self._per_product:
            excess = np.maximum(excess, rule.excess(getattr(account, rule.quantity)).max(axis=-1))
        cost = account.product_cost.sum(axis=-1)
        return np.where(np.isnan(cost), math.inf, cost), np.where(cost < math.inf, excess, math.inf)

    def allows_each_product(self, cycles: Floats, counts: Integers) -> bool:
        """Whether the limits on each product hold for all `counts` [choice, row] in all cycles."""
        account = self.line.account(cycles[:, None, None], counts)
        return all(
            (rule.excess(getattr(account, rule.quantity)) <= 0).all() for rule in self._per_product
        )

    def table(self, shortest: float, longest: float, counts: Integers, allowed: Flags) -> Table:
        """The table of `counts` [option, row] over a range of cycles, as lines in 1/T.

        With common deliveries there is one row, which stands for all products.
        """
        corners, runs = self._corners(shortest, longest, counts)

        def extreme(quantity: str, least: bool = True) -> Floats:
            values = getattr(corners, quantity)
            values = np.broadcast_to(values, np.broadcast_shapes(values.shape, (1, 1, *runs.shape)))
            bound: Floats = values.min(axis=0) if least else values.max(axis=0)
            return bound

        for rule in self._per_product:
            runs = runs & (rule.excess(extreme(rule.quantity, rule.upper)) <= 0).any(axis=0)
        cost = extreme("product_cost")
        excess = [row_excess(rule, extreme(rule.quantity, rule.upper)) for rule in self._sums]
        if self._common:
            cost, *excess = (each.sum(axis=-1, keepdims=True) for each in (cost, *excess))
            runs = np.reshape(runs.all(axis=-1), (-1, 1))
        return Table.of(cost, excess, allowed & runs)

    def _corners(self, shortest: float, longest: float, counts: Integers) -> tuple[Account, Flags]:
        """[corner, end, option, product]: each pairing of a line for B with a line for I.

        Also whether the product's batch can fit in the cycle, which is easiest in the shortest.
        """
        line = self.line
        cycles = np.array([shortest, 2 / (1 / shortest + 1 / longest), longest])[:, None, None]
        points = line.account(cycles if shortest < longest else cycles[:1], counts)
        most_output = line.production_rate * (1 + self._slack)
        runs = np.isfinite(points.system_stock[0]) & (points.output[0] <= most_output)
        if shortest == longest:
            held, stock = points.buyer_stock[None], points.system_stock[None]
            return Account(line, cycles[:1], counts, held, stock), runs

        # I is convex in 1/T while the batch fits in the cycle, which caps it too.
        fits = points.runs[-1]
        most_stock = (most_output - line.demand_rate) / line.deterioration_rate
        first, middle, last = points.system_stock
        low, high = envelope(first, middle, np.where(fits, last, most_stock), fits)
        held = np.array(envelope(*points.buyer_stock) * 2)
        return Account(line, cycles[::2], counts, held, np.array([low, low, high, high])), runs
