"""The stock of a chain that is supplied in batches, as Pyomo expressions."""

import math

import pyomo.environ as pyo

from perishlot.formulations.common.formulation import Expression
from perishlot.formulations.modelling.notation import is_on_paper, let
from perishlot.formulations.modelling.series import LARGEST_EXPONENT, convex_psi, mean_cover

# The largest argument of psi for which a Gauss sum stays short.
_PSI_REACH = 4.0


def over_rate(units: Expression, production_rate: Expression) -> Expression:
    """units/P, which is 0 where production is instant."""
    instant = isinstance(production_rate, float) and math.isinf(production_rate)
    return 0 if instant else units / production_rate


def longest_lead(k: float, most_load: float, least_load: float, longest: float) -> float:
    """A valid bound on w: from one delivery each in the longest cycle, and from capacity."""
    if k == 0:
        return most_load * longest
    from_capacity = max(0.0, 1 - least_load) / k if least_load else 0.0
    return min(most_load * math.expm1(min(k * longest, LARGEST_EXPONENT)) / k, from_capacity)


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
    growth = math.expm1(min(k * longest, LARGEST_EXPONENT))
    reach = most_load * growth / max(1 - k * most_lead, 1e-300)
    if reach <= _PSI_REACH or is_on_paper():
        z = let("z", (mean_cover(k, cycle, longest) + lead) / (1 - k * lead))
        v, load = let("v", cycle * (1 + k * z)), let("rho", load)
        return demand * (z - load * v * (1 + k * z) * convex_psi(k * load * v, reach))
    peak_load = load / (1 - k * lead)
    utilization = 1 + pyo.log(peak_load + (1 - peak_load) * pyo.exp(-k * cycle)) / (k * cycle)
    return demand * (utilization / load - 1) / k
