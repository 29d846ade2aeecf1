"""All delivery counts in one cell that the first lots alone do not rule out."""

import math
from typing import NamedTuple

import numpy as np

from perishlot.formulations.common.instance import Floats, Integers
from perishlot.solvers.deadline import Deadline
from perishlot.solvers.exact.batch_production.staggered.cells import StockTerm
from perishlot.solvers.exact.batch_production.staggered.dual import Cut, Prices, priced
from perishlot.solvers.exact.batch_production.staggered.tables import Tables, queue_area


class Listing(NamedTuple):
    """Choices that differ from `usual` only for the buyers in `free`."""

    usual: Integers
    free: Integers
    picks: Integers
    own: Floats
    own_wait: Floats
    busy: Floats
    unlisted: float
    """A bound for every choice that is not listed."""

    def choice(self, row: int) -> Integers:
        choice = self.usual.copy()
        choice[self.free] = self.picks[row]
        return choice

    def first_lot_wait(self, k: float, tables: Tables) -> Floats:
        return np.asarray(self.own_wait + queue_area(k, self.busy) @ tables.weight[0])

    def wait_by(self, cut: Cut) -> Floats:
        return np.asarray(self.own_wait + self.busy @ np.diff(cut.rates, prepend=0) - cut.constant)


def list_choices(
    k: float,
    tables: Tables,
    term: StockTerm,
    prices: Prices,
    cutoff: float,
    capacity: int,
    deadline: Deadline,
    *,
    all_or_none: bool = False,
) -> Listing:
    """Add the undecided buyers one at a time, keeping at most `capacity` partial choices.

    A choice costs the bound, plus its reduced costs, plus the height of each Q above its tangent.
    With `all_or_none`, a list that cannot be complete is given up at once.
    """
    weight, touch = tables.weight[0], prices.busy[0]
    terms, rest = priced(tables, term, prices.price, Cut.tangent(k, weight, prices.busy))
    least = terms[0].min(axis=2, keepdims=True)
    reduced, floor = terms[0] - least, rest[0] + least.sum(axis=(1, 2))
    lifted = (floor[:, None, None] + reduced).min(axis=0)
    usual, everyone = lifted.argmin(axis=1), np.arange(len(lifted))

    lifted[everyone, usual] = np.inf
    second = lifted.min(axis=1)
    core = np.argsort(second, kind="stable")[: 2 * math.isqrt(capacity)]
    core = core[second[core] < cutoff]
    free = core[np.argsort(-tables.making[0, core, usual[core]], kind="stable")]
    allowed = np.zeros(lifted.shape, dtype=bool)
    allowed[free] = lifted[free] < cutoff
    unlisted = float(lifted.min(where=~allowed, initial=np.inf))
    allowed[everyone, usual] = True

    # An option is a row: reduced cost and own cost at each end, own wait, and each A_n.
    ends, width = len(floor), len(weight)

    def options(buyer: Integers | int, count: Integers) -> Floats:
        busy = tables.making[0, buyer, count][:, None] * (np.arange(width) <= count[:, None])
        costs = (part[:, buyer, count].T for part in (reduced, tables.own[0]))
        return np.column_stack([*costs, tables.own_wait[0, buyer, count], busy])

    settled = np.setdiff1d(everyone, free)
    states = options(settled, usual[settled]).sum(axis=0, keepdims=True)
    states[0, : 2 * ends] += np.concatenate([floor, tables.fixed[0]])
    counts = [np.flatnonzero(allowed[buyer]) for buyer in free]
    steps = [options(buyer, count) for buyer, count in zip(free, counts, strict=True)]
    lows, highs = (
        np.cumsum([0 * states[0], *(extreme(step, axis=0) for step in steps[::-1])], axis=0)[-2::-1]
        for extreme in (np.min, np.max)
    )
    curvature = prices.price[0] * term.scale[0][:, None] * weight / 2
    picks = np.zeros((1, 0), dtype=np.int64)
    for count, step, low, high in zip(counts, steps, lows, highs, strict=True):
        states = (states[:, None] + step).reshape(-1, step.shape[1])
        busy = states[:, None, -width:]
        distance = np.maximum(
            np.maximum(busy + low[-width:] - touch, touch - busy - high[-width:]), 0
        )
        bounds = (states[:, :ends] + (distance**2 * curvature).sum(axis=2)).min(axis=1)
        kept = _cheapest_distinct(states, bounds, cutoff)
        hopeless = all_or_none and (len(kept) > capacity or unlisted < cutoff)
        room = 1 if hopeless or deadline.passed else capacity
        unlisted = min(unlisted, bounds.min(where=bounds >= cutoff, initial=np.inf))
        unlisted = min(unlisted, bounds[kept[room:]].min(initial=np.inf))
        kept = kept[:room]
        parent, pick = np.divmod(kept, len(count))
        states, picks = states[kept], np.column_stack([picks[parent], count[pick]])
    own, own_wait, busy = states[:, ends : 2 * ends], states[:, 2 * ends], states[:, -width:]
    finite = np.isfinite(floor).all()
    return Listing(usual, free, picks, own, own_wait, busy, unlisted if finite else -np.inf)


def _cheapest_distinct(states: Floats, bounds: Floats, cutoff: float) -> Integers:
    """Lowest bound first. Of choices that only exchange equal buyers, one is enough."""
    kept: Integers = np.flatnonzero(bounds < cutoff)
    if len(kept) > 100:
        size = np.abs(states[kept]).max(axis=0)
        scaled = states[kept] / np.where(size > 0, size, 1)
        order = np.argsort(scaled @ np.sqrt(np.arange(2, len(size) + 2)))
        repeated = np.abs(np.diff(scaled[order], axis=0, prepend=np.inf)).max(axis=1) <= 1e-14
        kept = kept[order[~repeated]]
    return np.asarray(kept[np.argsort(bounds[kept], kind="stable")])
