"""The words in which the Pyomo models are written.

A named quantity is a variable with one defining equation in `model.definitions`. So the model
prints as it reads on paper, and a constraint on quantities is linear for every solver.
"""

from collections.abc import Callable, Iterator
from typing import Any, Literal

import pyomo.environ as pyo

from perishlot.formulations import series
from perishlot.formulations.formulation import Expression, Model

# Far below any gap that a solver can close.
_TRUNCATION = 1e-13


def define(
    model: Model,
    name: str,
    formula: Expression | Callable[[Any], Expression],
    *,
    over: Any = None,
    shape: Literal["convex", "concave"] | None = None,
    **variable_options: Any,
) -> Any:
    """Add a variable equal to `formula`, or to `formula(i)` for each i of the set `over`.

    A formula may use decisions and earlier definitions. Give `bounds` where a later formula
    needs them to stay in its domain: solvers keep to bounds, but not to equations, as they search.
    Give `shape` where the formula rises with one quantity, at any cycle time: a linear solver can
    then follow it with tangents and chords.
    """
    if model.component("definitions") is None:
        model.definitions = pyo.Block()
    sets = () if over is None else (over,)
    variable = pyo.Var(*sets, **variable_options)
    model.add_component(name, variable)
    if over is None:
        equation = pyo.Constraint(expr=variable == formula)
    else:
        equation = pyo.Constraint(over, rule=lambda _, i: variable[i] == formula(i))
    equation.shape = shape
    model.definitions.add_component(name, equation)
    return variable


def shape_of(model: Model, variable: Any) -> str | None:
    """The `shape` with which a variable was defined."""
    shape: str | None = model.definitions.component(variable.parent_component().local_name).shape
    return shape


def definitions(model: Model) -> Iterator[tuple[Any, Expression]]:
    """Each defined variable with its formula, in an order in which they can be computed."""
    block = model.component("definitions")
    if block is not None:
        for equation in block.component_data_objects(pyo.Constraint):
            yield equation.expr.args


def phi1(x: Expression, reach: float) -> Expression:
    """(e^x - 1)/x for |x| <= reach. Beyond a reach of 1/4, x must not be able to reach 0."""
    if reach <= series.SERIES_RADIUS:
        return _polynomial(series.PHI1_TERMS, x, reach)
    return (pyo.exp(x) - 1) / x


def phi2(x: Expression, reach: float) -> Expression:
    """(e^x - 1 - x)/x^2, on the same terms as `phi1`."""
    if reach <= series.SERIES_RADIUS:
        return _polynomial(series.PHI2_TERMS, x, reach)
    return (pyo.exp(x) - 1 - x) / x**2


def psi(x: Expression, reach: float) -> Expression:
    """(x - ln(1 + x))/x^2, on the same terms as `phi1`."""
    if reach <= series.SERIES_RADIUS:
        return _polynomial(series.PSI_TERMS, x, reach)
    return (x - pyo.log(1 + x)) / x**2


def growth(rate: float, time: Expression, longest: float) -> Expression:
    """t phi1(k t): the stock that meets one unit of demand for a time t <= longest, at rate k."""
    if abs(rate) * longest <= series.SERIES_RADIUS:
        return time * phi1(rate * time, abs(rate) * longest)
    return (pyo.exp(rate * time) - 1) / rate


def _polynomial(terms: tuple[float, ...], x: Expression, reach: float) -> Expression:
    constant, *rest = series.needed_terms(terms, reach, _TRUNCATION)
    return constant + sum(term * x**power for power, term in enumerate(rest, start=1))
