"""The whole model as linear rows and a few curves, for many cycle times or slices at once."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import identify_variables

from perishlot.formulations.common.formulation import Model
from perishlot.formulations.common.instance import Flags, Floats, Integers
from perishlot.formulations.common.limits import FEASIBILITY_TOLERANCE
from perishlot.formulations.modelling.definitions import shape_of
from perishlot.solvers.backends.highs.curves import Curve
from perishlot.solvers.backends.tabulation import Form, Tabulation
from perishlot.solvers.deadline import Deadline
from perishlot.solvers.search.bands import Band, as_band

_ROUNDING = 1e-9


class Terms(NamedTuple):
    """A `Form` in arrays."""

    constant: Band
    """[cycle]"""
    owners: Integers
    """The rows that have a table."""
    tables: Band
    """[owner, pair]"""
    columns: dict[str, Band]
    """[cycle]"""


class Row(NamedTuple):
    low: float
    terms: Terms
    high: float


class LinearModel:
    """Raises `NotApplicableError`, naming the constraint, if the model is not of this kind.

    `cycles` are the cycle times, or slices of them. `count_range` is each row's fewest and most.
    """

    def __init__(
        self,
        model: Model,
        cycles: Floats | Band,
        counts: Sequence[Sequence[int]],
        deadline: Deadline,
        count_range: tuple[Floats, Floats] | None = None,
    ) -> None:
        table = Tabulation(model, cycles, counts, deadline)
        self.cycles, self.sliced = cycles, isinstance(cycles, Band)
        self.starts, self.counts, self.columns = table.starts, table.counts, table.columns
        self.allowed = np.ones((len(model.deliveries), len(table.counts)), dtype=bool)
        """[row, pair]: the counts that the constraints on one row alone leave."""
        if count_range:
            self.allowed = within(self.counts, *count_range)
        self.rows: list[Row] = []
        self.ranges: dict[str, Floats] = {}
        """[2, cycle]: each column's bounds."""
        self.curves: list[Curve] = []

        objective = next(model.component_data_objects(pyo.Objective, active=True))
        form = table.translate(objective, objective.expr) * float(objective.sense)
        self._bar_undefined(form)
        self.objective = self._terms(form)
        for constraint in model.component_data_objects(pyo.Constraint, active=True):
            if constraint.parent_block() is not model.definitions:
                self._require(table.translate(constraint, constraint.body), constraint)
        for variable in model.component_data_objects(pyo.Var):
            if variable.has_lb() or variable.has_ub() or variable.is_integer():
                form = table.translate(variable, variable)
                self._require(form, variable)
                if variable.is_integer() and not form.columns and not self.sliced:
                    row, values = form.only_table()
                    self.allowed[row] &= np.abs(values - np.rint(values)) < 1e-6
        for each in self.rows:
            self._bar_excessive(each)
        self._add_curves(table)

    def pairs(self, cycle: int) -> slice:
        return slice(*self.starts[cycle : cycle + 2])

    def extent(self, terms: Terms) -> Floats:
        """[2, cycle]: the least and most that some terms can add up to."""
        starts, allowed = self.starts[:-1], self.allowed[terms.owners]
        least = np.minimum.reduceat(np.where(allowed, terms.tables.low, np.inf), starts, axis=1)
        most = np.maximum.reduceat(np.where(allowed, terms.tables.high, -np.inf), starts, axis=1)
        extent = np.array([terms.constant.low + least.sum(0), terms.constant.high + most.sum(0)])
        for name, factor in terms.columns.items():
            factors = np.array([factor.low, factor.high])[:, None]
            corners = np.where(factors == 0, 0, factors * self.range_of(name))
            extent += [corners.min(axis=(0, 1)), corners.max(axis=(0, 1))]
        return extent

    def possible(self) -> Flags:
        """The cycle times at which every row has a count, and every column a value."""
        counts = np.logical_or.reduceat(self.allowed, self.starts[:-1], axis=1).all(axis=0)
        ranges = (~(low > high) for low, high in self.ranges.values())
        return np.asarray(np.logical_and.reduce([counts, *ranges]))

    def range_of(self, column: str) -> Floats:
        if column not in self.ranges:
            self.ranges[column] = np.full((2, len(self.starts) - 1), [[-np.inf], [np.inf]])
        return self.ranges[column]

    def _terms(self, form: Form) -> Terms:
        shape = len(form.tables), len(self.counts)
        tables = [as_band(table) for table in form.tables.values()]
        stacked = Band(*(np.empty(shape) for _ in range(3 if self.sliced else 1)))
        for place, table in enumerate(tables):
            stacked.centre[place] = table.centre
            if self.sliced:
                stacked.slope[place], stacked.error[place] = table.slope, table.error
        columns = {name: self._per_cycle(factor) for name, factor in form.columns.items()}
        owners = np.array(list(form.tables), dtype=np.int64)
        return Terms(self._per_cycle(form.constant), owners, stacked, columns)

    def _per_cycle(self, values: Any) -> Band:
        shape, firsts = self.counts.shape, self.starts[:-1]
        return as_band(values).each(lambda part: np.broadcast_to(part, shape)[firsts])

    def _require(self, form: Form, bounded: Any) -> None:
        low = -math.inf if bounded.lb is None else bounded.lb
        high = math.inf if bounded.ub is None else bounded.ub
        self._bar_undefined(form)
        if not form.columns and len(form.tables) <= 1 and self._settles_counts(form, low, high):
            return
        terms = self._terms(form)
        if not self._bounds_a_column(terms, low, high):
            self.rows.append(Row(low, terms, high))

    def _settles_counts(self, form: Form, low: float, high: float) -> bool:
        """Bar the counts that break a constraint on one row. Do the others meet it throughout?"""
        low, high = _widened(low or -FEASIBILITY_TOLERANCE, high or FEASIBILITY_TOLERANCE)
        row, values = form.only_table()
        least, most = (
            (values, values) if not isinstance(values, Band) else (values.low, values.high)
        )
        self.allowed[row] &= (low <= most) & (least <= high)
        return not (self.sliced and (self.allowed[row] & ((least < low) | (high < most))).any())

    def _bounds_a_column(self, terms: Terms, low: float, high: float) -> bool:
        if len(terms.columns) != 1 or len(terms.owners):
            return False
        ((name, factor),) = terms.columns.items()
        if not (factor.centre.all() and factor.is_exact and terms.constant.is_exact):
            return False
        ends = (np.array([[low], [high]]) - terms.constant.centre) / factor.centre
        self._narrow(name, np.where(factor.centre > 0, ends, ends[::-1]))
        return True

    def _narrow(self, column: str, ends: Any) -> None:
        known = self.range_of(column)
        known[0], known[1] = np.fmax(known[0], ends[0]), np.fmin(known[1], ends[1])

    def _bar_undefined(self, form: Form) -> None:
        if self.sliced:
            return  # A band that says nothing may hide values that are defined.
        for row, values in form.tables.items():
            self.allowed[row] &= np.isfinite(values)
        for values in (form.constant, *form.columns.values()):
            self.allowed[0] &= np.isfinite(values)

    def _bar_excessive(self, row: Row) -> None:
        """Bar a count that passes an upper limit whatever the other rows do.

        At high rates such counts have lots of 1e20 and more, which would ruin the LP.
        """
        if row.high == math.inf:
            return
        owners, sizes = row.terms.owners, np.diff(self.starts)
        values = np.where(self.allowed[owners], row.terms.tables.low, np.inf)
        least = np.minimum.reduceat(values, self.starts[:-1], axis=1)
        room = row.high - self.extent(row.terms)[0]
        room += FEASIBILITY_TOLERANCE * (abs(row.high) + np.abs(least).sum(axis=0))
        self.allowed[owners] &= ~(values > (least + room).repeat(sizes, axis=1))

    def _add_curves(self, table: Tabulation) -> None:
        """Give each curve's source a column, and pass bounds along the curves and back."""
        cycle, reversible = table.model.cycle_time, []
        for target, (source, formula) in table.curves.items():
            form = table.form(source)
            if source.name not in self.columns:
                self.columns[source.name] = source
                self._narrow(source.name, _widened(*self.extent(self._terms(form))))
                self._narrow(source.name, np.array(source.bounds, dtype=np.float64))
                tie = Form.total([form, Form(columns={source.name: -1.0})])
                self.rows.append(Row(0, self._terms(tie), 0))
            convex = shape_of(table.model, self.columns[target]) == "convex"
            self.curves.append(curve := Curve(source, target, formula, cycle, convex=convex))
            ends = curve.at(self.cycles, self.range_of(source.name))
            self._narrow(target, _widened(ends.low[0], ends.high[1]))
            # Bisecting on bands costs more than it gains.
            if not self.sliced or all(each is not cycle for each in identify_variables(formula)):
                reversible.append(curve)
        for curve in reversed(reversible):
            self._narrow(curve.source, self._sources_for(curve))

    def _sources_for(self, curve: Curve) -> Floats:
        """The range of the source that keeps the target in its range, by bisection."""
        wanted = np.array(_widened(*self.range_of(curve.target)))
        below, above = np.repeat(self.range_of(curve.source)[:, None], 2, axis=1)
        for _ in range(50):
            middle = (below + above) / 2
            under = curve.at(self.cycles, middle).centre < wanted
            below, above = np.where(under, middle, below), np.where(under, above, middle)
        return np.array([below[0], above[1]])


def within(counts: Floats, fewest: Floats, most: Floats) -> Flags:
    """[row, count]: whether each count is in each row's range."""
    return (fewest[:, None] <= counts) & (counts <= most[:, None])


def _widened(low: Any, high: Any) -> tuple[Any, Any]:
    return low - _ROUNDING * abs(low), high + _ROUNDING * abs(high)
