"""The functions of `series` as Pyomo expressions, in the form that suits the argument's range.

Global solvers relax the closed forms badly, as these cancel, and go wrong on the high powers of the
series. So `lot_cover`, `mean_cover` and `convex_psi` are Gauss sums of positive convex terms
wherever those stay short. They are exact to 1e-11.
"""

import math
from functools import cache

import numpy as np
import pyomo.environ as pyo

from perishlot.formulations.common.formulation import Expression
from perishlot.formulations.cyclic import series
from perishlot.formulations.modelling.notation import Call, written_as

TRUNCATION = 1e-13
"""Where a series is cut off: far below any gap that a solver can close."""
LARGEST_EXPONENT = 500
"""Leaves room in a float to multiply e^x by any field."""

# Below this, a series of three terms will do.
_TINY = 1e-4
# The largest argument of phi2 for which a Gauss sum stays short.
_PHI2_REACH = 8.0


@written_as(lambda x, _: Call("phi2", x))
def phi2(x: Expression, reach: float) -> Expression:
    """(e^x - 1 - x)/x^2 for |x| <= reach. Beyond a reach of 1/4, x must not be able to reach 0."""
    if reach <= series.SERIES_RADIUS:
        return _polynomial(series.PHI2_TERMS, x, reach)
    return (pyo.exp(x) - 1 - x) / x**2


@written_as(lambda x, _: Call("psi", x))
def psi(x: Expression, reach: float) -> Expression:
    """(x - ln(1 + x))/x^2 for |x| <= reach <= 1/4."""
    return _polynomial(series.PSI_TERMS, x, reach)


@written_as(lambda x, _: Call("psi", x))
def convex_psi(x: Expression, reach: float) -> Expression:
    """psi(x) = int s/(1 + s x) ds for 0 <= x <= reach. A wide reach takes many nodes."""
    if reach <= _TINY:
        return psi(x, reach)
    root = math.sqrt(1 + reach)
    nodes = gauss_rule(math.ceil(15 / math.log((root + 1) / (root - 1))) + 1)
    return sum(weight * s / (1 + s * x) for s, weight in nodes)


@written_as(lambda k, t, _: t * Call("phi1", k * t))
def growth(rate: float, time: Expression, longest: float) -> Expression:
    """t phi1(k t): the stock that meets one unit of demand for a time t <= longest, at rate k."""
    if (reach := abs(rate) * longest) <= series.SERIES_RADIUS:
        return time * _polynomial(series.PHI1_TERMS, rate * time, reach)
    return (pyo.exp(rate * time) - 1) / rate


@written_as(growth)
def lot_cover(k: float, interval: Expression, longest: float) -> Expression:
    """`growth` as the lot for one unit of demand, with phi1(x) = int e^(s x) ds."""
    if not _TINY < k * longest <= series.SERIES_RADIUS:
        return growth(k, interval, longest)
    return interval * sum(weight * pyo.exp(s * k * interval) for s, weight in gauss_rule(4))


@written_as(lambda k, t, _: t * Call("phi2", k * t))
def mean_cover(k: float, interval: Expression, longest: float) -> Expression:
    """t phi2(k t): the mean stock for one unit of demand, with phi2(x) = int (1 - s) e^(s x) ds."""
    x, reach = k * interval, abs(k) * longest
    if not _TINY < reach <= _PHI2_REACH:
        return interval * phi2(x, reach)
    nodes = gauss_rule(3 + math.ceil(2.6 * math.sqrt(reach)))
    return interval * sum(weight * (1 - s) * pyo.exp(s * x) for s, weight in nodes)


@written_as(lambda k, t, _: t**2 * Call("phi2", k * t))
def stock_area(k: float, time: Expression, longest: float) -> Expression:
    """t^2 phi2(k t): the area under that stock, for a time that may reach 0."""
    if abs(k) * longest <= _PHI2_REACH:
        return time * mean_cover(k, time, longest)
    return (pyo.exp(k * time) - 1 - k * time) / k**2


@cache
def gauss_rule(count: int) -> tuple[tuple[float, float], ...]:
    """Gauss-Legendre nodes on [0, 1], each with its weight."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return tuple(zip(((nodes + 1) / 2).tolist(), (weights / 2).tolist(), strict=True))


def _polynomial(terms: tuple[float, ...], x: Expression, reach: float) -> Expression:
    constant, *rest = series.needed_terms(terms, reach, TRUNCATION)
    return constant + sum(term * x**power for power, term in enumerate(rest, start=1))
