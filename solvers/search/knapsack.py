"""Whole choices under one priced side at a time, by dynamic programming over partial solutions.

Every solution costs at least the bound, plus its options' reduced costs, plus the priced slack of
the side. The least of that is a multiple-choice knapsack, on which a MILP solver is slow. Sides
that share no contested block add up. The method is Pisinger's (1995) expanding core.
"""

import math
from itertools import combinations
from typing import NamedTuple

import numpy as np

from perishlot.formulations.common.instance import Flags, Floats, Integers
from perishlot.solvers.deadline import Deadline
from perishlot.solvers.search.menu import VAST, Found, Response, starts_of

_MOST_SIDES, _MOST_STATES = 60, 100_000
_ROUNDING = 1e-12


class _Side(NamedTuple):
    """A priced side, as it stands if every block takes its cheapest option."""

    price: float
    levels: Floats
    """[corner]"""
    changes: Floats
    """[option]: the least that it adds to the side, in place of the cheapest."""


@np.errstate(all="ignore")
def knapsack_bound(
    response: Response, cutoff: float, gap: float, deadline: Deadline
) -> Found | None:
    """A bound, with a solution of the knapsacks if it is below `cutoff`; None if there are none.

    That solution may break the sides that were only priced.
    """
    menu, choice = response.menu, response.choice()
    # With the cheapest options of the bound's corner as the base, a few are cheaper at another.
    extra = (response.priced - response.priced[:, choice][:, menu.block]).min(axis=0)
    if menu.cell[-1] + 1 < len(menu.cell):
        extra = np.minimum.reduceat(extra, starts_of(menu.cell))[menu.cell]
    gains = np.minimum.reduceat(extra, menu.starts)
    extra -= gains[menu.block]
    heights = (
        response.bounds + (response.priced[:, choice] - response.least).sum(axis=1) + gains.sum()
    )
    floor, is_open = float(heights.min()), response.cell_bounds < cutoff
    is_open[choice] = True

    sides = [_side(response, weights, choice) for weights in _surrogates(response, is_open)]
    taken, position, raised, claimed = choice.copy(), None, 0.0, np.zeros(len(choice), dtype=bool)
    for side in sides[:_MOST_SIDES]:
        matters = np.bincount(menu.block, is_open & (side.changes != 0), len(choice)) > 0
        if (claimed & matters).any() or np.abs(side.changes[is_open]).max() >= VAST:
            continue
        claimed |= matters
        options = np.flatnonzero(is_open & matters[menu.block])
        knapsack = _Knapsack(side, (heights - floor) / len(sides), gap / len(sides))
        least, picked = knapsack.solve(
            menu.block[options],
            extra[options],
            side.changes[options],
            cutoff - floor - raised,
            deadline,
        )
        raised += least
        if picked is None:
            return Found(min(floor + raised, cutoff) if raised < math.inf else cutoff)
        taken[menu.block[options[picked]]], position = options[picked], knapsack.position
    if position is None:
        return None
    weights = np.zeros(len(menu.block))
    weights[taken] = 1
    return Found(floor + raised, weights, position, np.clip(0, menu.columns.low, menu.columns.high))


def _surrogates(response: Response, is_open: Flags) -> list[Floats]:
    """Weights on the sides: each priced one, plus enough ties to cancel their variables."""
    menu, count = response.menu, len(response.prices)
    is_wanted = response.prices > 0
    is_wanted[[0, *menu.ties, *(tie + 1 for tie in menu.ties)]] = False
    is_wanted[menu.columns.sides[(menu.columns.low < menu.columns.high)[menu.columns.columns]]] = (
        False
    )
    leading = np.flatnonzero(is_open & (menu.block < menu.leading))

    def use(side: int) -> Floats:
        found: Floats = (
            menu.use[response.corner][:, leading] * (menu.sides[:, leading] == side)
        ).sum(axis=0)
        return found

    found = []
    for side in np.flatnonzero(is_wanted)[: _MOST_SIDES + 1].tolist():
        found.append(weights := np.eye(1, count, side)[0])
        if menu.ties and np.ptp(own := use(side)) > 0:
            dearer = response.option_bounds[leading] - response.bound
            near = 1 / (dearer + 1e-7 * abs(response.bound) + 1e-300)
            terms = np.column_stack([np.ones(len(leading)), *map(use, menu.ties)])
            slopes = np.linalg.lstsq(terms * near[:, None], own * near, rcond=1e-12)[0][1:]
            weights[np.array(menu.ties) + (slopes > 0)] = np.abs(slopes)
    return found


def _side(response: Response, weights: Floats, choice: Integers) -> _Side:
    menu = response.menu
    use = np.einsum("cso,so->co", menu.use, weights[menu.sides])
    changes = (use - use[:, choice][:, menu.block]).min(axis=0)
    if menu.cell[-1] + 1 < len(menu.cell):
        changes = np.minimum.reduceat(changes, starts_of(menu.cell))[menu.cell]
    levels = use[:, choice].sum(axis=1) + menu.constant @ weights + menu.columns.least(weights)
    levels -= _ROUNDING * np.abs(use[:, choice]).sum(axis=1)
    return _Side(float((response.prices / weights)[weights > 0].min()), levels, changes)


class _Knapsack:
    """`heights` is what each corner costs above the bound."""

    def __init__(self, side: _Side, heights: Floats, gap: float) -> None:
        self._price, self._levels, self._heights, self._gap = side.price, side.levels, heights, gap
        self._edges = list(combinations(range(len(heights)), 2))
        self.position = np.ones(1)

    def solve(
        self, block: Integers, extra: Floats, changes: Floats, room: float, deadline: Deadline
    ) -> tuple[float, Integers | None]:
        """A lower bound on the extra cost, and the options of the best solution below `room`."""
        starts = starts_of(block)
        ends, block = (
            np.append(starts[1:], len(block)),
            np.cumsum(np.isin(np.arange(len(block)), starts)) - 1,
        )
        base = np.lexsort((changes, extra, block))[starts]
        start = changes[base].sum()
        changes = changes - changes[base][block]
        # The cost of moving the side by one, up or down, with each block and with all after it.
        rates = [
            np.minimum.reduceat(
                np.where(way * changes > 0, extra / np.abs(changes), np.inf), starts
            )
            if len(starts)
            else np.zeros(0)
            for way in (1, -1)
        ]
        order = np.argsort(np.minimum(*rates), kind="stable")
        up, down = (
            np.minimum.accumulate(np.append(rate[order], np.inf)[::-1])[::-1] for rate in rates
        )

        costs, uses, history = np.zeros(1), np.array([start]), []
        best, best_at, dropped = room, None, math.inf
        for step in range(len(order) + 1):
            finished = costs + self._closing(uses).min(axis=0)
            if finished.min() < best:
                best, best_at = (
                    float(finished.min()),
                    (step, int(finished.argmin()), uses[finished.argmin()]),
                )
            over, under = uses + self._levels.min(), -uses - self._levels.max()
            floors = costs + np.where(
                over > 0, over * down[step], np.maximum(under, 0) * min(up[step], self._price)
            )
            alive = floors < (best - self._gap if best_at else best)
            is_over = step == len(order)
            if is_over or alive.sum() > _MOST_STATES or deadline.passed or not alive.any():
                dropped = dropped if is_over else min(dropped, floors.min())
                break
            dropped, parents = floors.min(where=~alive, initial=dropped), np.flatnonzero(alive)
            at = np.arange(starts[order[step]], ends[order[step]])
            costs, uses = (
                np.add.outer(new[at], old[parents]).ravel()
                for new, old in ((extra, costs), (changes, uses))
            )
            # Of two partial solutions, one that uses more and costs more in truth is no use.
            by_use = np.argsort(uses, kind="stable")
            true = (costs - self._price * uses)[by_use]
            kept = by_use[true < np.minimum.accumulate(np.append(np.inf, true[:-1]))]
            costs, uses = costs[kept], uses[kept]
            history.append((at[kept // len(parents)], parents[kept % len(parents)]))
        if best_at is None:
            return min(best, dropped), None
        step, state, use = best_at
        self.position = self._position_for(use)
        for place, (options, parents) in reversed(list(zip(order, history[:step], strict=False))):
            base[place], state = options[state], parents[state]
        return min(best, dropped), base

    def _closing(self, uses: Floats) -> Floats:
        """[candidate, use]: the priced slack and height, at each corner and where slack is 0."""
        slack = -uses - self._levels[:, None]
        costs = list(np.where(slack >= 0, self._price * slack + self._heights[:, None], np.inf))
        for a, b in self._edges:
            share = slack[a] / (slack[a] - slack[b])
            height = self._heights[a] + share * (self._heights[b] - self._heights[a])
            costs.append(np.where((share >= 0) & (share <= 1), height, np.inf))
        return np.array(costs)

    def _position_for(self, use: float) -> Floats:
        corners, slack = np.eye(len(self._levels)), -use - self._levels
        shares = [slack[a] / (slack[a] - slack[b]) for a, b in self._edges]
        mixes = [
            corners[a] + s * (corners[b] - corners[a])
            for (a, b), s in zip(self._edges, shares, strict=True)
        ]
        position: Floats = [*corners, *mixes][int(self._closing(np.array([use])).argmin())]
        return position
