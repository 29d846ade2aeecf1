"""A cyclic model at fixed cycle times, where it is linear in one binary per row and count.

Any formula of the cycle time and one row's delivery count is then a table of numbers. One pass
over the Pyomo model fills the tables for all cycle times at once. For slices of cycle times, the
numbers are bands.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from pyomo.core.expr import identify_variables

from perishlot.base.errors import NotApplicableError
from perishlot.formulations.common.formulation import Expression, Model
from perishlot.formulations.common.instance import Floats
from perishlot.formulations.modelling.definitions import definitions, shape_of
from perishlot.solvers.backends.translation import Algebra
from perishlot.solvers.deadline import Deadline
from perishlot.solvers.search.bands import Band

NUMPY_FUNCTIONS: dict[str, Callable[[Any], Any]] = {
    name: getattr(np, name)
    for name in ("abs", "ceil", "cos", "exp", "floor", "log", "log10", "sin", "sqrt", "tan", "tanh")
}


class NonlinearError(NotApplicableError):
    """An expression is not linear in the binaries and the other variables."""


class Form:
    """constant + a table for each of some rows + a coefficient for each of some variables.

    Every array has one entry for each pair of a cycle time and a count.
    """

    def __init__(
        self,
        constant: Any = 0.0,
        tables: dict[int, Any] | None = None,
        columns: dict[str, Any] | None = None,
    ) -> None:
        self.constant, self.tables, self.columns = constant, tables or {}, columns or {}

    @staticmethod
    def total(terms: Sequence["Form | float"]) -> "Form":
        total = Form()
        for term in map(as_form, terms):
            total.constant = total.constant + term.constant
            for row, table in term.tables.items():
                total.tables[row] = total.tables[row] + table if row in total.tables else table
            for name, factor in term.columns.items():
                total.columns[name] = total.columns.get(name, 0.0) + factor
        return total

    def only_table(self) -> tuple[int, Any]:
        """The row and the values of a form that depends on one row's count at the most."""
        return next(iter(self.tables), 0), sum(self.tables.values(), self.constant)

    def __mul__(self, other: "Form | float") -> "Form":
        if isinstance(other, float) and other == 0:
            return Form()
        for form, factor in ((self, as_form(other)), (as_form(other), self)):
            if not factor.tables and not factor.columns:
                return Form(
                    form.constant * factor.constant,
                    {row: table * factor.constant for row, table in form.tables.items()},
                    {name: each * factor.constant for name, each in form.columns.items()},
                )
        return apply(np.multiply, self, other)

    __rmul__ = __mul__

    def __truediv__(self, other: "Form | float") -> "Form":
        return self * apply(np.reciprocal, other)

    def __rtruediv__(self, other: float) -> "Form":
        return apply(np.reciprocal, self) * other

    def __neg__(self) -> "Form":
        return self * -1.0

    def __pow__(self, exponent: float) -> "Form":
        return self if exponent == 1 else apply(np.power, self, exponent)


def as_form(value: Form | float) -> Form:
    return value if isinstance(value, Form) else Form(value)


def apply(function: Callable[..., Any], *operands: Form | float) -> Form:
    """Any function of forms that depend on one row's count at the most."""
    forms = [as_form(operand) for operand in operands]
    rows = {row for form in forms for row in form.tables}
    if len(rows) > 1 or any(form.columns for form in forms):
        raise NonlinearError("is not linear at a fixed cycle time; use scip")
    values = function(*(form.only_table()[1] for form in forms))
    return Form(tables={rows.pop(): values}) if rows else Form(values)


class Tabulation:
    """Forms are made on demand, so that quantities which nothing uses cost nothing."""

    def __init__(
        self,
        model: Model,
        cycles: Floats | Band,
        counts: Sequence[Sequence[int]],
        deadline: Deadline,
    ) -> None:
        self.model, self._deadline = model, deadline
        sizes = [len(each) for each in counts]
        self.starts = np.cumsum([0, *sizes])
        """Where each cycle time's pairs begin, and then where the last one's end."""
        self.counts = np.concatenate(counts).astype(np.float64)
        self.columns: dict[str, Any] = {}
        """The Pyomo variables that stay variables, by name."""
        self.curves: dict[str, tuple[Any, Expression]] = {}
        """Those of them that are defined with a `shape`: what each rises with, and its formula."""
        self.formulas = {id(variable): formula for variable, formula in definitions(model)}
        listed = Band(self.counts) if isinstance(cycles, Band) else self.counts
        self._forms = {
            id(count): Form(tables={row: listed})
            for row, count in enumerate(model.deliveries.values())
        }
        self._forms[id(model.cycle_time)] = Form(cycles[np.repeat(np.arange(len(sizes)), sizes)])
        functions = {
            name: lambda form, function=function: apply(function, form)
            for name, function in NUMPY_FUNCTIONS.items()
        }
        self._algebra = Algebra(self.form, functions, Form.total)

    def translate(self, component: Any, expression: Expression) -> Form:
        with np.errstate(all="ignore"):
            return as_form(self._algebra.translate_part(component, expression))

    def form(self, variable: Any) -> Form:
        """Raises `NonlinearError` if it has none, and `TimeoutError` at the deadline."""
        if id(variable) not in self._forms:
            if self._deadline.passed:
                raise TimeoutError
            self._forms[id(variable)] = self._new_form(variable)
        return self._forms[id(variable)]

    def _new_form(self, variable: Any) -> Form:
        if (formula := self.formulas.get(id(variable))) is not None:
            try:
                with np.errstate(all="ignore"):
                    return as_form(self._algebra.translate(formula))
            except NonlinearError:
                cycle = self.model.cycle_time
                inputs = [each for each in identify_variables(formula) if each is not cycle]
                if len(inputs) > 1 or shape_of(self.model, variable) is None:
                    raise
                self.form(inputs[0])
                self.curves[variable.name] = (inputs[0], formula)
        self.columns[variable.name] = variable
        return Form(columns={variable.name: 1.0})
