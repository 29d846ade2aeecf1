"""A multiple-choice knapsack with priced slack, by Pisinger's (1995) expanding core."""

import math
from itertools import combinations
from typing import NamedTuple

import numpy as np

from perishlot.formulations.common.instance import Floats, Integers
from perishlot.solvers.deadline import Deadline
from perishlot.solvers.search.menu import starts_of

_MOST_STATES = 100_000


class Packing(NamedTuple):
    bound: float
    options: Integers | None = None
    """One for each block: those of the best solution, if it is below the ceiling."""
    position: Floats = np.ones(1)


class Knapsack:
    """Each block takes an option. The `levels` plus the options' uses must be at most 0.

    What is left below 0 costs `price` a unit. The level is that of any mix of the corners, which
    costs the same mix of `heights`.
    """

    def __init__(self, price: float, levels: Floats, heights: Floats) -> None:
        self._price, self._levels, self._heights = price, levels, heights
        self._edges = list(combinations(range(len(levels)), 2))

    def solve(
        self,
        block: Integers,
        cost: Floats,
        use: Floats,
        ceiling: float,
        gap: float,
        deadline: Deadline,
    ) -> Packing:
        """The arrays are over options, in the order of their blocks. A block's least cost is 0."""
        block = np.unique(block, return_inverse=True)[1]
        starts = np.append(starts_of(block), len(block))
        taken = np.lexsort((use, cost, block))[starts[:-1]]
        costs, uses = np.zeros(1), np.array([use[taken].sum()])
        use = use - use[taken][block]

        # Blocks are opened in the order of what it costs them to move the use, up or down.
        rates = np.full((2, len(taken) + 1), math.inf)
        np.minimum.at(
            rates, ((use < 0).astype(int), block), np.where(use, cost / abs(use), math.inf)
        )
        order = np.argsort(rates.min(axis=0), kind="stable")
        up, down = np.minimum.accumulate(rates[:, order[::-1]], axis=1)[:, ::-1]

        history: list[tuple[Integers, Integers]] = []
        best, best_at, dropped = ceiling, None, math.inf
        for step, opened in enumerate(order):
            finished = costs + self._closing(uses).min(axis=0)
            if finished[state := int(finished.argmin())] < best:
                best, best_at = float(finished[state]), (step, state, uses[state])
            if opened == len(taken):
                break
            over, under = uses + self._levels.min(), np.maximum(-uses - self._levels.max(), 0)
            floors = costs + np.where(
                over > 0, over * down[step], under * min(up[step], self._price)
            )
            alive = floors < (best - gap if best_at else best)
            if not 0 < alive.sum() <= _MOST_STATES or deadline.passed:
                dropped = min(dropped, floors.min())
                break
            dropped, parents = floors.min(where=~alive, initial=dropped), np.flatnonzero(alive)
            options = np.arange(starts[opened], starts[opened + 1])
            costs = np.add.outer(cost[options], costs[parents]).ravel()
            uses = np.add.outer(use[options], uses[parents]).ravel()
            kept = self._undominated(costs, uses)
            costs, uses = costs[kept], uses[kept]
            history.append((options[kept // len(parents)], parents[kept % len(parents)]))

        if best_at is None:
            return Packing(min(best, dropped))
        steps, state, used = best_at
        for step in reversed(range(steps)):
            taken[order[step]], state = history[step][0][state], history[step][1][state]
        return Packing(min(best, dropped), taken, self._position_for(used))

    def _undominated(self, costs: Floats, uses: Floats) -> Integers:
        """A partial solution is dropped if another uses no more, and with its slack is cheaper."""
        by_use = np.argsort(uses, kind="stable")
        full = (costs - self._price * uses)[by_use]
        return by_use[full < np.minimum.accumulate(np.append(math.inf, full[:-1]))]

    def _closing(self, uses: Floats) -> Floats:
        """[candidate, use]: the priced slack and height, at each corner and where slack is 0."""
        slack = -uses - self._levels[:, None]
        costs = list(np.where(slack >= 0, self._price * slack + self._heights[:, None], math.inf))
        for a, b in self._edges:
            share = slack[a] / (slack[a] - slack[b])
            height = self._heights[a] + share * (self._heights[b] - self._heights[a])
            costs.append(np.where((share >= 0) & (share <= 1), height, math.inf))
        return np.array(costs)

    def _position_for(self, use: float) -> Floats:
        corners, slack = np.eye(len(self._levels)), -use - self._levels
        candidates = list(corners)
        for a, b in self._edges:
            share = slack[a] / (slack[a] - slack[b])
            candidates.append(corners[a] + share * (corners[b] - corners[a]))
        position: Floats = candidates[int(self._closing(np.array([use])).argmin())]
        return position
