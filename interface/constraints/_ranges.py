"""How large a model's quantity can be, from the bounds of the decisions that it is made of."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

from pyomo.common.collections import ComponentMap, ComponentSet
from pyomo.common.errors import PyomoException
from pyomo.contrib.fbbt.expression_bounds_walker import ExpressionBoundsVisitor
from pyomo.core.expr import identify_variables

from perishlot.formulations.common.formulation import Model
from perishlot.formulations.modelling.definitions import definitions

_SLICES, _SLICE_RATIO = 6, 4


def upper_bounds(model: Model, quantities: Sequence[Any]) -> list[float]:
    """For each quantity, a number that it never passes; infinite where none is found."""
    formulas = ComponentMap(definitions(model))
    intervals = [_only_interval(model, each, formulas) for each in quantities]
    if any(t is None for t in intervals):
        return _bounds_within(ComponentMap(), formulas, quantities)
    # A mean stock is an area over its interval, and the longest area over the shortest says little.
    bounds = []
    for number in range(_SLICES):
        top = _SLICE_RATIO**-number
        foot = top / _SLICE_RATIO if number < _SLICES - 1 else 0
        ranges = ComponentMap(
            (t, (max(t.lb, foot * t.ub), max(t.lb, top * t.ub))) for t in intervals
        )
        bounds.append(_bounds_within(ranges, formulas, quantities))
    return [max(each) for each in zip(*bounds, strict=True)]


def _only_interval(model: Model, quantity: Any, formulas: Any) -> Any:
    """The one `interval` that a quantity depends on, if that is a bounded decision."""
    seen, waiting = ComponentSet(), list(identify_variables(quantity))
    while waiting:
        if (variable := waiting.pop()) not in seen:
            seen.add(variable)
            waiting += identify_variables(formulas.get(variable, 0))
    found = [each for each in seen if each.parent_component() is model.component("interval")]
    is_free = len(found) == 1 and found[0] not in formulas and None not in found[0].bounds
    return found[0] if is_free else None


def _bounds_within(ranges: Any, formulas: Any, quantities: Iterable[Any]) -> list[float]:
    walker = ExpressionBoundsVisitor(leaf_bounds=ranges)

    def range_of(variable: Any) -> tuple[float, float]:
        if variable not in ranges:
            low = -math.inf if variable.lb is None else variable.lb
            high = math.inf if variable.ub is None else variable.ub
            if variable in formulas and math.isinf(high - low):
                least, most = enclose(formulas[variable])
                low, high = max(low, least), min(high, most)
            ranges[variable] = low, high
        found: tuple[float, float] = ranges[variable]
        return found

    def enclose(expression: Any) -> tuple[float, float]:
        for variable in list(identify_variables(expression)):
            range_of(variable)
        try:
            least, most = walker.walk_expression(expression)
        except (ArithmeticError, ValueError, PyomoException):
            return -math.inf, math.inf
        return least, most

    return [enclose(quantity)[1] for quantity in quantities]
