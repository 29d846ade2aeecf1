"""Branch and bound over ranges of the cycle, each with the delivery counts still in the running."""

import math
from typing import NamedTuple

import numpy as np

from perishlot.base.errors import NotApplicableError
from perishlot.formulations.common.instance import Flags, Integers
from perishlot.formulations.cyclic.ranges import whole_days_in
from perishlot.formulations.shared_line import Policy, SharedLine
from perishlot.solvers.exact.choices.tree import Tree
from perishlot.solvers.exact.shared_line.region import Region
from perishlot.solvers.method import Outcome
from perishlot.solvers.problem import Problem

_MOST_OPTIONS = 1_000_000
_MOST_NODES = 100_000
_NARROWEST = 1e-11
_NO_WIDTH = 1e-8
_WIDEST_KNAPSACK = 0.03
_ZOOM_POINTS, _MOST_ZOOMS = 33, 12


class Node(NamedTuple):
    shortest: float
    longest: float
    """Both in days on the whole-day calendar."""
    counts: Integers
    """[option, row]."""
    allowed: Flags


def run(problem: Problem[SharedLine]) -> Outcome:
    search = _Search(problem)
    return search.tree.search(search.roots(), search.expand, _MOST_NODES)


class _Search:
    def __init__(self, problem: Problem[SharedLine]) -> None:
        self._instance = instance = problem.instance
        self._region = Region(instance)
        self._unit = instance.day if instance.whole_days else 1.0
        self._tried: set[bytes] = set()
        self.tree = Tree(problem)

    def roots(self) -> list[Node]:
        instance, schedule = self._instance, self._instance.schedule
        shortest, longest = self._region.shortest, self._region.longest
        most = schedule.max_deliveries
        if instance.whole_days:
            shortest, longest = map(int, whole_days_in(shortest, longest, instance.day))
            most = min(most, int(longest))
        if shortest > longest:
            return []
        if most * len(instance.products) > _MOST_OPTIONS:
            raise NotApplicableError(
                f"products times schedule.max_deliveries is above {_MOST_OPTIONS:,}"
            )
        rows = 1 if schedule.common_deliveries else len(instance.products)
        counts = np.tile(np.arange(1, most + 1)[:, None], rows)
        return [Node(shortest, longest, counts, np.full(counts.shape, True))]

    def expand(self, node: Node) -> tuple[float, list[Node]]:
        tree, (shortest, longest, counts, allowed) = self.tree, node
        if self._instance.whole_days:
            allowed = allowed & (longest // counts * counts >= shortest)
        table = self._region.table(shortest * self._unit, longest * self._unit, counts, allowed)
        bound, option_bounds, *_ = relaxation = tree.relax(table)
        choices = relaxation.choices
        for choice in choices if bound < tree.cutoff else ():
            self._try(node, choice)
        if bound >= tree.cutoff:
            return bound, []
        kept = tree.screen(option_bounds)

        width = longest / shortest - 1
        if width == 0 or self._counts_make_the_gap(node, bound, choices):
            bound, choice = tree.settle(table, relaxation)
            if choice is not None:
                self._try(node, choice)
        if bound >= tree.cutoff or width < _NARROWEST:
            return bound, []

        order = np.argsort(~kept, axis=0, kind="stable")[: kept.sum(axis=0).max()]
        left = np.take_along_axis(counts, order, 0), np.take_along_axis(kept, order, 0)
        middle = math.sqrt(shortest * longest)
        cut = (int(middle), int(middle) + 1) if self._instance.whole_days else (middle, middle)
        return bound, [Node(shortest, cut[0], *left), Node(cut[1], longest, *left)]

    def _counts_make_the_gap(self, node: Node, bound: float, choices: Integers) -> bool:
        """Whether a knapsack can help, rather than a narrower range."""
        width = node.longest / node.shortest - 1
        if self._instance.whole_days or (choices == choices[0]).all():
            return False
        if width > min(_WIDEST_KNAPSACK, math.sqrt(self.tree.open_gap(bound))):
            return False
        counts = np.take_along_axis(node.counts, choices, axis=0)
        ends = np.array([node.shortest, node.longest])
        return width < _NO_WIDTH or self._region.allows_each_product(ends, counts)

    def _try(self, node: Node, choice: Integers) -> None:
        """Give one count for each row its best cycle: anywhere at first, and then in the node."""
        region = self._region
        counts = node.counts[choice, np.arange(len(choice))]
        deliveries = np.broadcast_to(counts, len(self._instance.products))
        if self._instance.whole_days:
            step = math.lcm(*counts.tolist())
            days = np.arange(-(-int(node.shortest) // step) * step, node.longest + 1, step)
            if step <= node.longest and len(days):
                cost, excess = region.judge(days * self._unit, deliveries)
                self._consider(days[np.lexsort((cost, excess))[0]] * self._unit, deliveries)
        elif counts.tobytes() in self._tried:
            self._zoom(node.shortest, node.longest, deliveries)
        else:
            self._tried.add(counts.tobytes())
            self._zoom(region.shortest, region.longest, deliveries)

    def _zoom(self, shortest: float, longest: float, deliveries: Integers) -> None:
        for _ in range(_MOST_ZOOMS):
            cycles = np.geomspace(shortest, longest, _ZOOM_POINTS)
            cost, excess = self._region.judge(cycles, deliveries)
            best = int(np.lexsort((cost, excess))[0])
            around = slice(max(best - 1, 0), best + 2)
            if cost[around].min() - np.ptp(cost[around]) >= self.tree.cost:
                return
            shortest, longest = cycles[around][[0, -1]]
            if longest - shortest < _NARROWEST * shortest:
                break
        self._consider(cycles[best], deliveries)

    def _consider(self, cycle_time: float, deliveries: Integers) -> None:
        self.tree.consider(Policy(cycle_time=float(cycle_time), deliveries=deliveries.tolist()))
