"""Make an LP's deliveries and cases whole, a few at a time, while the LP mends the rest."""

import numpy as np

from perishlot.formulations.common.instance import Flags, Floats, Integers
from perishlot.solvers.daily.limits import totals
from perishlot.solvers.daily.paths import LOST
from perishlot.solvers.daily.plan import Plan
from perishlot.solvers.daily.program import Program
from perishlot.solvers.daily.routing import sale_of
from perishlot.solvers.deadline import Deadline
from perishlot.solvers.search.milp import Solution

_WHOLE = 1e-9
_PUSH = 1e5


class _DeadEnd(Exception):
    """The LP has no solution, or no time to find it."""


def rounded_plan(program: Program, deadline: Deadline) -> Plan | None:
    """A plan for a relaxed program whose set-ups are settled."""
    dive = _Dive(program, deadline)
    try:
        dive.solve()
        dive.round_deliveries()
        for day in np.unique(program.case_day):
            dive.round_cases(program.case_day == day)
    except _DeadEnd:
        return None
    return program.plan(dive.values)


class _Dive:
    values: Floats
    _found: Solution

    def __init__(self, program: Program, deadline: Deadline) -> None:
        self._program, self._deadline = program, deadline
        self._rounded = np.zeros(len(program.cases), dtype=bool)

    def solve(self) -> None:
        if not self._solves():
            raise _DeadEnd

    def _solves(self) -> bool:
        if self._deadline.passed:
            raise _DeadEnd
        found = self._program.solve(self._deadline.remaining)
        if found.values is not None:
            self._found, self.values = found, found.values
        return found.values is not None

    def _holds(self, columns: Integers, at: Floats) -> bool:
        self._program.hold(columns, at, at)
        return self._solves()

    def round_deliveries(self) -> None:
        """Take each buyer's likeliest delivery; if they do not fit together, fewer of them."""
        program = self._program
        while True:
            share = self.values[program.switches]
            split = np.flatnonzero(np.abs(share - share.round()) > _WHOLE)
            if not len(split):
                break
            split = split[np.argsort(-share[split], kind="stable")]
            first = np.sort(np.unique(program.switch_buyer[split], return_index=True)[1])
            columns = program.switches[split[first[: (len(first) + 1) // 2]]]
            self._take(columns)
        if len(program.cases) and not self._holds(program.switches, share.round()):
            raise _DeadEnd

    def _take(self, columns: Integers) -> None:
        """Take as many as cost no more than their trips. The last one may be dropped instead."""
        program, before = self._program, self._found.objective
        while True:
            ones = np.ones(len(columns))
            taken = self._found.objective if self._holds(columns, ones) else np.inf
            if taken <= before + program.switch_cost[columns - program.switches[0]].sum():
                return
            if len(columns) == 1:
                break
            program.hold(columns, 0 * ones, ones)
            columns = columns[: len(columns) // 2]
        dropped = self._holds(columns, 0 * ones) and self._found.objective < taken
        if not (dropped or self._holds(columns, ones)):
            raise _DeadEnd

    def round_cases(self, lots: Flags) -> None:
        """Round each lot the cheaper way, and down where a limit has no room for more."""
        program, columns = self._program, self._program.cases[lots]
        cases = self.values[columns]
        low = np.floor(cases + _WHOLE)
        part = np.maximum(cases - low, _WHOLE)
        more, less = (cost[lots] for cost in self._marginal_costs())
        self._rounded |= lots
        high = low + ((part > _WHOLE) & ((1 - part) * more <= part * less))
        if self._holds(columns, high):
            return
        program.hold(columns, low, low + (part > _WHOLE))
        program.charge(columns, -_PUSH * part * (high > low))
        self.solve()
        program.charge(columns, 0 * part)
        if not self._holds(columns, np.floor(self.values[columns] + _WHOLE)):
            raise _DeadEnd

    def _marginal_costs(self) -> tuple[Floats, Floats]:
        """What a unit more, and a unit less, in each lot would cost, by the LP's reduced costs."""
        program, paths, unit = self._program, self._program.paths, self._program.unit
        assert self._found.reduced_costs is not None
        reduced = np.maximum(self._found.reduced_costs[: len(program.size)], 0) / program.size
        (path, lot), count = program.case_paths, len(program.cases)
        sales = np.where(paths.meets_demand, sale_of(program.setting, paths), -1)
        sale = np.unique(sales, return_inverse=True)[1]
        free = program.is_open(self.values) & paths.meets_demand & (unit.ended > 0)
        # Stock that is already settled could serve a sale only by failing another.
        free &= (paths.leaves >= 0) | (paths.fate == LOST)
        free[path[self._rounded[lot]]] = False
        sold = self.values[: len(sale)] * unit.ended * free
        _, pair = np.unique(sale[path] * count + lot, return_inverse=True)
        share = totals(pair, sold[path], len(pair))[pair]
        elsewhere = totals(sale, sold, len(sale))[sale[path]] - share > _WHOLE

        more, less, shipped = np.full(count, np.inf), np.full(count, np.inf), unit.shipped[path]
        grows = (elsewhere | ~paths.meets_demand[path]) & (shipped > 0)
        np.minimum.at(more, lot[grows], reduced[path[grows]] / shipped[grows])
        # A lot shrinks where a sale that it serves takes a path outside the lots that serve it.
        outside = free.copy()
        outside[path[share > _WHOLE]] = False
        other_way = np.full(len(sale), np.inf)
        np.minimum.at(other_way, sale[outside], reduced[outside] / unit.ended[outside])
        serves = share > _WHOLE
        np.minimum.at(less, lot[serves], other_way[sale[path[serves]]])
        return more, less
