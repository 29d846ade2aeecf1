"""The best prices for the sides of a menu.

A linear program only proposes them. It bears on how tight a bound is, not on whether it holds.
"""

import math
from typing import NamedTuple

import numpy as np

from perishlot.formulations.common.instance import Floats
from perishlot.solvers.deadline import Deadline
from perishlot.solvers.search.menu import FAR_BELOW, Found, Response

_MOST_ROUNDS = 60
_ROUNDING = 1e-11


class Priced(NamedTuple):
    """A bound, the response that gives it, and a mix of options that about attains it."""

    bound: float
    response: Response
    weights: Floats
    """[option]"""
    position: Floats
    """[corner]"""
    columns: Floats

    @property
    def mix(self) -> Found:
        return Found(self.bound, self.weights, self.position, self.columns)


def best_prices(start: Response, cutoff: float, tolerance: float, deadline: Deadline) -> Priced:
    """Raise the bound to `cutoff`, or to within `tolerance` of its highest."""
    if start.bound >= cutoff or _is_slack(start):
        return _as_taken(start)
    from perishlot.solvers.search.master import Master

    menu, solved = start.menu, False
    best = response = (
        start if start.bound > FAR_BELOW else Response(menu, np.eye(1, len(start.prices))[0])
    )
    master = Master(best)
    for _ in range(_MOST_ROUNDS):
        if not master.solve_with(response, deadline):
            break
        response, solved = Response(menu, master.prices), True
        best = response if response.bound > best.bound else best
        if master.overruns and _cannot_be_met(response):
            return _as_taken(best)._replace(bound=math.inf)
        if best.bound >= cutoff or master.is_whole or master.value - best.bound <= tolerance:
            break
    if not solved:
        return _as_taken(best)
    return Priced(best.bound, best, master.weights(), master.position, master.columns)


def _as_taken(response: Response) -> Priced:
    """With each block's cheapest option as the mix."""
    menu, corners = response.menu, len(response.bounds)
    weights = np.zeros(len(menu.block))
    weights[response.choice()] = 1
    columns = np.clip(0, menu.columns.low, menu.columns.high)
    return Priced(response.bound, response, weights, np.eye(corners)[response.corner], columns)


def _is_slack(response: Response) -> bool:
    """Whether the cheapest options meet every side with no price on it."""
    if response.prices[1:].any() or len(response.menu.columns.low):
        return False
    return bool((response.menu.totals(response.choice(), response.corner)[0][1:] <= 0).all())


def _cannot_be_met(response: Response) -> bool:
    """Whether every solution passes the sum of the sides, weighted by their prices."""
    weighted = Response(response.menu, np.append(0, response.prices[1:]))
    return weighted.bound > _ROUNDING * float(weighted.prices @ weighted.side_sizes())
