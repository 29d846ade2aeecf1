"""The whole model as linear rows and a few curves, for many cycle times at once."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

from perishlot.formulations.formulation import Expression, Model
from perishlot.formulations.instance import Floats
from perishlot.formulations.limits import FEASIBILITY_TOLERANCE
from perishlot.formulations.modelling import shape_of
from perishlot.solvers.backends.tabulation import NUMPY_FUNCTIONS, Form, Tabulation
from perishlot.solvers.backends.translation import Algebra
from perishlot.solvers.deadline import Deadline

_ROUNDING = 1e-9


class Row(NamedTuple):
    low: float
    form: Form
    high: float


@dataclass(frozen=True)
class Curve:
    """One column as a rising function of another, convex or concave."""

    source: str
    target: str
    convex: bool
    formula: Expression
    cycle_variable: Any

    def at(self, cycle: Any, source: Any) -> Any:
        algebra = Algebra(
            lambda each: cycle if each is self.cycle_variable else source, NUMPY_FUNCTIONS
        )
        return algebra.translate(self.formula) + 0 * source

    def tangents(self, cycle: float, points: Floats) -> tuple[Floats, Floats]:
        """Values and slopes. An imaginary step gives a derivative with no cancellation."""
        values = self.at(np.array([cycle]), points + 1e-30j)
        return values.real, values.imag * 1e30


class LinearModel:
    """Raises `NotApplicableError`, naming the constraint, if the model is not of this kind."""

    def __init__(
        self, model: Model, cycles: Floats, counts: Sequence[Sequence[int]], deadline: Deadline
    ) -> None:
        self.table = table = Tabulation(model, cycles, counts, deadline)
        self.allowed = np.ones((len(model.deliveries), len(table.counts)), dtype=bool)
        """[row, pair]: the counts that the constraints on one row alone leave."""
        self.rows: list[Row] = []
        self.ranges: dict[str, Floats] = {}
        """[2, cycle]: each column's bounds."""
        self.curves: list[Curve] = []

        objective = next(model.component_data_objects(pyo.Objective, active=True))
        self.objective = table.translate(objective, objective.expr) * float(objective.sense)
        self._bar_undefined(self.objective)
        for constraint in model.component_data_objects(pyo.Constraint, active=True):
            if constraint.parent_block() is not model.definitions:
                self._require(table.translate(constraint, constraint.body), constraint)
        for variable in model.component_data_objects(pyo.Var):
            if variable.has_lb() or variable.has_ub() or variable.is_integer():
                form = table.translate(variable, variable)
                self._require(form, variable)
                if variable.is_integer() and not form.columns:
                    self._keep(form, lambda values: np.abs(values - np.rint(values)) < 1e-6)
        self._add_curves(model)

    def extent(self, form: Form) -> Floats:
        """[2, cycle]: the least and most that a form can be."""
        starts = self.table.starts[:-1]
        extent = np.tile(self.per_cycle(form.constant), (2, 1))
        for row, values in form.tables.items():
            allowed = self.allowed[row]
            extent[0] += np.minimum.reduceat(np.where(allowed, values, np.inf), starts)
            extent[1] += np.maximum.reduceat(np.where(allowed, values, -np.inf), starts)
        for name, factor in form.columns.items():
            factors = self.per_cycle(factor)
            extent += np.sort(np.where(factors == 0, 0, factors * self.range_of(name)), axis=0)
        return extent

    def possible(self) -> Any:
        """The cycle times at which every row has a count, and every column a value."""
        counts = np.logical_or.reduceat(self.allowed, self.table.starts[:-1], axis=1).all(axis=0)
        return np.all([counts, *(~(low > high) for low, high in self.ranges.values())], axis=0)

    def per_cycle(self, values: Any) -> Floats:
        firsts: Floats = np.broadcast_to(values, self.table.counts.shape)[self.table.starts[:-1]]
        return firsts

    def range_of(self, column: str) -> Floats:
        if column not in self.ranges:
            self.ranges[column] = np.full((2, len(self.table.cycles)), [[-np.inf], [np.inf]])
        return self.ranges[column]

    def _require(self, form: Form, bounded: Any) -> None:
        low = -math.inf if bounded.lb is None else bounded.lb
        high = math.inf if bounded.ub is None else bounded.ub
        self._bar_undefined(form)
        if not form.columns and len(form.tables) <= 1:
            low, high = _widened(low or -FEASIBILITY_TOLERANCE, high or FEASIBILITY_TOLERANCE)
            self._keep(form, lambda values: (low <= values) & (values <= high))
        elif len(form.columns) == 1 and not form.tables and self._bounds_a_column(form, low, high):
            return
        else:
            self.rows.append(Row(low, form, high))

    def _bounds_a_column(self, form: Form, low: float, high: float) -> bool:
        ((name, factor),) = form.columns.items()
        factors = self.per_cycle(factor)
        if not factors.all():
            return False
        ends = (np.array([[low], [high]]) - self.per_cycle(form.constant)) / factors
        self._narrow(name, np.where(factors > 0, ends, ends[::-1]))
        return True

    def _narrow(self, column: str, ends: Any) -> None:
        known = self.range_of(column)
        known[0], known[1] = np.fmax(known[0], ends[0]), np.fmin(known[1], ends[1])

    def _keep(self, form: Form, test: Any) -> None:
        row, values = form.only_table()
        self.allowed[row] &= test(values)

    def _bar_undefined(self, form: Form) -> None:
        for row, values in form.tables.items():
            self.allowed[row] &= np.isfinite(values)
        for values in (form.constant, *form.columns.values()):
            self.allowed[0] &= np.isfinite(values)

    def _add_curves(self, model: Model) -> None:
        """Give each curve's source a column, and pass bounds along the curves and back."""
        table = self.table
        for target, (source, formula) in table.curves.items():
            form = table.form(source)
            if source.name not in table.columns:
                table.columns[source.name] = source
                self._narrow(source.name, _widened(*self.extent(form)))
                self._narrow(source.name, np.array(source.bounds, dtype=np.float64))
                self.rows.append(Row(0, Form.total([form, Form(columns={source.name: -1.0})]), 0))
            convex = shape_of(model, table.columns[target]) == "convex"
            self.curves.append(Curve(source.name, target, convex, formula, model.cycle_time))
            self._narrow(
                target, _widened(*self.curves[-1].at(table.cycles, self.range_of(source.name)))
            )
        for curve in reversed(self.curves):
            self._narrow(curve.source, self._sources_for(curve))

    def _sources_for(self, curve: Curve) -> Floats:
        """The range of the source that keeps the target in its range, by bisection."""
        wanted = np.array(_widened(*self.range_of(curve.target)))
        below, above = np.repeat(self.range_of(curve.source)[:, None], 2, axis=1)
        for _ in range(50):
            middle = (below + above) / 2
            under = curve.at(self.table.cycles, middle) < wanted
            below, above = np.where(under, middle, below), np.where(under, above, middle)
        return np.array([below[0], above[1]])


def _widened(low: Any, high: Any) -> tuple[Any, Any]:
    return low - _ROUNDING * abs(low), high + _ROUNDING * abs(high)
