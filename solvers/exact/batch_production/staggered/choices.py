"""A cell's bound as the least over its delivery counts, with each bounded on its own."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from perishlot.formulations.batch_production.equations import Chain
from perishlot.formulations.common.instance import Floats, Integers
from perishlot.solvers.deadline import Deadline
from perishlot.solvers.exact.batch_production.staggered.dual import Cut
from perishlot.solvers.exact.batch_production.staggered.enumeration import list_choices
from perishlot.solvers.exact.batch_production.staggered.first_lots import Bounded
from perishlot.solvers.exact.batch_production.staggered.incumbents import Plans
from perishlot.solvers.exact.batch_production.staggered.sequencing import least_wait

_CAPACITY = 4_000
_FEW_BUYERS = 6
# The effort of a whole search: lots that are sorted, and linear programs for single choices.
_SORTING, _SORTING_FOR_ONE_CHOICE = 40_000_000, 1_500_000
_PROGRAMS = 40


class Finding(NamedTuple):
    """A bound on X/T for some counts. It holds at any longer cycle and slower rate too."""

    cycle: float
    rate: float
    wait: float
    is_least: bool
    """Whether a plan has this wait, so that no method can raise the bound."""


class Verdict(NamedTuple):
    bound: float
    needs_more_counts: bool = False
    provable: bool = False
    """Whether only the cell's width keeps the bound below the best plan."""
    postponed: bool = False


class ChoiceBounds:
    def __init__(
        self,
        chain: Chain,
        plans: Plans,
        cut_for: Callable[[Bounded, Integers], Cut | None],
        deadline: Deadline,
    ) -> None:
        self._chain, self._plans, self._cut_for, self._deadline = chain, plans, cut_for, deadline
        self._findings: dict[bytes, list[Finding]] = {}
        self.few = len(chain.demand) <= _FEW_BUYERS
        self._sorting = _SORTING if self.few else 0
        self._programs = _PROGRAMS

    def bound(self, one: Bounded, cuts: Sequence[Cut], enough: float) -> Verdict:
        """Work on the choice with the lowest bound, until that is `enough` or cannot be raised."""
        plans, k = self._plans, self._chain.deterioration_rate
        listing = list_choices(
            k, *one[1:], plans.cutoff, _CAPACITY, self._deadline, all_or_none=not self.few
        )
        waits = np.fmax.reduce([listing.first_lot_wait(k, one.tables), *map(listing.wait_by, cuts)])
        recalled: dict[int, bool] = {}
        done: dict[int, bool] = {}
        bounds = self._costs(one, listing.own, waits)
        while True:
            bound = min(bounds.min(initial=math.inf), listing.unlisted)
            if bound >= min(plans.cutoff, listing.unlisted, enough) or self._deadline.passed:
                return Verdict(bound)
            row = int(bounds.argmin())
            choice, own = listing.choice(row), listing.own[[row]]
            if one.tables.leaves_open(choice):
                return Verdict(bound, needs_more_counts=True)
            if row in done:
                return Verdict(bound, provable=done[row] and listing.unlisted >= plans.cutoff)
            if row not in recalled:
                wait, recalled[row] = self._recall(one, choice)
            elif self._sorting > 0 and not recalled[row]:
                wait, is_least = self._sequence(one, choice, own)
                recalled[row] = not is_least
                done |= {row: True} if is_least else {}
            else:
                wait, done[row] = 0.0, False
                if self._programs > 0 and (cut := self._cut_for(one, choice)):
                    self._programs -= 1
                    waits = np.fmax(waits, listing.wait_by(cut))
                    bounds = self._costs(one, listing.own, waits)
                    self._note(one, choice, waits[row], is_least=False)
            waits[row] = np.fmax(waits[row], wait)
            bounds[[row]] = self._costs(one, own, waits[[row]])

    def _costs(self, one: Bounded, own: Floats, waits: Floats) -> Floats:
        return one.term.least_cost(self._chain.vendor_stock_cost, own, waits)

    def _recall(self, one: Bounded, choice: Integers) -> tuple[float, bool]:
        """The best bound on the wait from earlier cells, and whether sequencing failed there."""
        cycle, rate = one.cells.cycle[0, 0], one.cells.rate[0, -1]
        found = self._findings.get(one.tables.counts[0, choice].tobytes(), [])
        valid = [each.wait for each in found if each.cycle <= cycle and each.rate >= rate]
        return cycle * max(valid, default=0.0), not all(each.is_least for each in found)

    def _note(self, one: Bounded, choice: Integers, wait: float, *, is_least: bool) -> None:
        cycle, rate = one.cells.cycle[0, 0], one.cells.rate[0, -1]
        found = self._findings.setdefault(one.tables.counts[0, choice].tobytes(), [])
        found.append(Finding(cycle, rate, wait / cycle, is_least))

    def _sequence(self, one: Bounded, choice: Integers, own: Floats) -> tuple[float, bool]:
        plans, cell, chain = self._plans, one.cells, self._chain
        counts, cycle, rate = one.tables.counts[0, choice], cell.cycle[0, 0], cell.rate[0, -1]
        # From this wait up, the counts are ruled out in all of the cell.
        most = one.term.ends[0, 1] * (1 + 1e-7)
        stock = np.fmin((plans.cost - own) / chain.vendor_stock_cost, most)
        ceiling = float((one.term.curve.wait(stock) / one.term.scale).max())
        lots = plans.lots(counts, np.array([cycle]), np.array([1 / rate]))
        tried = plans.wait(lots.tightened(lots.back_to_back(), 20))[0] * (1 + 1e-6)
        # Searching a little further lets the finding rule the counts out in other cells too.
        found = least_wait(
            lots,
            chain.demand / chain.total_demand,
            np.fmin(ceiling * (1.0 if cell.are_points else 1.03), tried),
            _SORTING_FOR_ONE_CHOICE,
            self._deadline,
        )
        self._sorting -= found.effort
        self._note(one, choice, found.bound, is_least=found.finished)
        if found.offsets is not None and plans.wait(found.offsets) < ceiling:
            plans.consider_phases(counts, found.offsets / cycle, cell.cycle[0], cell.rate[0])
        return found.bound, found.finished
