"""Ghiami's exhaustive search (4.5.1): a grid over the price and the two times."""

from collections.abc import Callable, Sequence

import numpy as np

from perishlot.formulations.common.instance import Floats
from perishlot.formulations.priced_production import Policy, PricedProduction
from perishlot.formulations.priced_production.equations import Plans, idle_share
from perishlot.solvers.method import Outcome
from perishlot.solvers.problem import Problem

Score = Callable[[Plans], Floats]

_PRICES, _TIMES = 25, 48
_REACH, _SHRINK = 6, 3
_MOST_GRIDS = 80
# The thesis gives no step, and prints three decimals. This leaves steps of about that size.
_REFINEMENTS = 7


def run(problem: Problem[PricedProduction]) -> Outcome:
    return Outcome(policy=best_policy(problem))


def best_policy(problem: Problem[PricedProduction]) -> Policy:
    """The most profitable policy on the grid."""
    return search(problem, lambda plans: plans.quantities["total_profit"], _REFINEMENTS)


def search(problem: Problem[PricedProduction], score: Score, refinements: int) -> Policy:
    """The policy of highest score on a grid over the whole range, and on finer grids around it."""
    instance = problem.instance
    (cheapest, dearest), (shortest, longest) = instance.price_range, instance.cycle_range
    times = np.append(0, np.geomspace(shortest, longest, _TIMES))
    best = _best_of(instance, score, [np.linspace(cheapest, dearest, _PRICES), times, times])

    spacing = max((longest / shortest) ** (1 / (_TIMES - 1)) - 1, 0.5)
    time_step = spacing * (best[1] + best[2])
    steps = np.array([(dearest - cheapest) / (_PRICES - 1), time_step, time_step]) / _SHRINK
    lowest, highest = np.array([[cheapest, 0, 0], [dearest, longest, longest]])
    for _ in range(_MOST_GRIDS):
        if not refinements or problem.deadline.passed:
            break
        around = best + steps * np.arange(-_REACH, _REACH + 1)[:, None]
        centre, best = best, _best_of(instance, score, list(around.clip(lowest, highest).T))
        # A best point on the rim means that the grid has to move before it may shrink.
        if (np.abs(best - centre) <= (_REACH - 0.5) * steps).all():
            steps, refinements = steps / _SHRINK, refinements - 1
    price, stock_time, idle_time = best.tolist()
    return Policy(stock_time=stock_time, idle_shortage_time=idle_time, price=price)


def _best_of(instance: PricedProduction, score: Score, axes: Sequence[Floats]) -> Floats:
    """The best point of a grid: among those that meet the stated limits, if any do."""
    price, stock_time, idle_time = np.ix_(*(np.unique(axis) for axis in axes))
    share = idle_share(instance, price)
    least, most = (np.maximum(end - stock_time, 0) * share for end in instance.cycle_range)
    with np.errstate(all="ignore"):
        plans = Plans(instance, price, stock_time, idle_time.clip(least, most))
        scores = score(plans)
        scores = np.where(np.isfinite(scores), scores, -np.inf)
        allowed = np.isfinite(scores)
        for limit in instance.stated_limits():
            value = plans.quantities[limit.quantity]
            allowed &= value <= limit.bound if limit.upper else value >= limit.bound
    place = (np.where(allowed, scores, -np.inf) if allowed.any() else scores).argmax()
    coordinates = np.broadcast_arrays(price, stock_time, plans.idle_time)
    return np.array([each.flat[place] for each in coordinates])
