"""The stocks of a chain that is supplied in batches, as Pyomo expressions.

Global solvers relax the closed forms of phi1, phi2 and psi badly, as these cancel, and go wrong on
the high powers of their series. Here they are Gauss sums of positive convex terms, exact to 1e-11.
"""

import math

import numpy as np
import pyomo.environ as pyo

from perishlot.formulations import modelling
from perishlot.formulations.formulation import Expression
from perishlot.formulations.series import SERIES_RADIUS

# The largest arguments for which a Gauss sum stays short.
PHI2_REACH, _PSI_REACH = 8.0, 4.0
# Below this, a series of three terms will do.
_TINY = 1e-4
_LARGEST_EXPONENT = 500


def over_rate(units: Expression, production_rate: Expression) -> Expression:
    """units/P, which is 0 where production is instant."""
    instant = isinstance(production_rate, float) and math.isinf(production_rate)
    return 0 if instant else units / production_rate


def lot_cover(k: float, interval: Expression, longest: float) -> Expression:
    """t phi1(k t): the lot for one unit of demand, with phi1(x) = int e^(s x) ds."""
    if not _TINY < k * longest <= SERIES_RADIUS:
        return modelling.growth(k, interval, longest)
    return interval * sum(weight * pyo.exp(s * k * interval) for s, weight in _gauss(4))


def mean_cover(k: float, interval: Expression, longest: float) -> Expression:
    """t phi2(k t): the mean stock for one unit of demand, with phi2(x) = int (1 - s) e^(s x) ds."""
    x, reach = k * interval, abs(k) * longest
    if not _TINY < reach <= PHI2_REACH:
        return interval * modelling.phi2(x, reach)
    nodes = _gauss(3 + math.ceil(2.6 * math.sqrt(reach)))
    return interval * sum(weight * (1 - s) * pyo.exp(s * x) for s, weight in nodes)


def longest_lead(k: float, most_load: float, least_load: float, longest: float) -> float:
    """A valid bound on w: from one delivery each in the longest cycle, and from capacity."""
    if k == 0:
        return most_load * longest
    from_capacity = max(0.0, 1 - least_load) / k if least_load else 0.0
    return min(most_load * math.expm1(min(k * longest, _LARGEST_EXPONENT)) / k, from_capacity)


def system_stock(
    k: float,
    demand: float,
    load: Expression,
    cycle: Expression,
    lead: Expression,
    most_load: float,
    longest: float,
    most_lead: float,
) -> Expression:
    """I as in `stock.system_stock`, in the form that suits the ranges of the load, T and w."""
    growth = math.expm1(min(k * longest, _LARGEST_EXPONENT))
    reach = most_load * growth / max(1 - k * most_lead, 1e-300)
    if reach <= _PSI_REACH:
        z = (mean_cover(k, cycle, longest) + lead) / (1 - k * lead)
        v = cycle * (1 + k * z)
        return demand * (z - load * v * (1 + k * z) * _psi(k * load * v, reach))
    peak_load = load / (1 - k * lead)
    utilization = 1 + pyo.log(peak_load + (1 - peak_load) * pyo.exp(-k * cycle)) / (k * cycle)
    return demand * (utilization / load - 1) / k


def _psi(x: Expression, reach: float) -> Expression:
    """psi(x) = int s/(1 + s x) ds. The nearer its pole at s = -1/x, the more nodes it takes."""
    if reach <= _TINY:
        return modelling.psi(x, reach)
    root = math.sqrt(1 + reach)
    nodes = _gauss(math.ceil(15 / math.log((root + 1) / (root - 1))) + 1)
    return sum(weight * s / (1 + s * x) for s, weight in nodes)


def _gauss(count: int) -> list[tuple[float, float]]:
    """Gauss-Legendre nodes and weights on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return list(zip(((nodes + 1) / 2).tolist(), (weights / 2).tolist(), strict=True))
