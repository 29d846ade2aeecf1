"""The mean stock of a whole chain that is supplied in batches."""

import numpy as np

from perishlot.formulations.common.instance import Floats
from perishlot.formulations.cyclic.series import phi2, psi

# Where the two forms below are equally accurate, as values of k T.
_LONG_CYCLE = 1.0


def system_stock(
    deterioration_rate: float | Floats,
    demand: float | Floats,
    load: float | Floats,
    cycle_time: float | Floats,
    lead: float | Floats,
) -> Floats:
    """I, from the rate k, total demand D, load rho = D/P, cycle T and lead w = sum(q_i)/P.

    This is the stock in Wong's (6.9), in a form that does not cancel as k falls to 0::

        z = (T phi2(kT) + w)/(1 - k w)      v = T (1 + k z)
        I = D (z - rho v (1 + k z) psi(k rho v))

    It is NaN where k w >= 1: the first lots then deteriorate as fast as they are made.

    >>> round(float(system_stock(0.0, 1000.0, 0.5, 0.2, 0.05)), 9)
    100.0
    """
    k, cycle = deterioration_rate, cycle_time
    with np.errstate(all="ignore"):
        decay = np.asarray(k * cycle, dtype=np.float64)
        fresh = np.asarray(1 - k * lead, dtype=np.float64)
        z = (cycle * phi2(decay) + lead) / fresh
        growth = 1 + k * z
        run = load * cycle * growth
        stock = demand * (z - run * growth * psi(np.asarray(k * run)))
        if (decay > _LONG_CYCLE).any():
            # The two terms above grow as e^(kT) and cancel, so go by the production time instead.
            exponent = np.log(load / fresh) + decay + np.log(-np.expm1(-decay))
            utilization = np.logaddexp(0, exponent) / decay
            long_form = demand * (utilization / load - 1) / k
            stock = np.where((decay > _LONG_CYCLE) & (np.asarray(load) > 0), long_form, stock)
        return np.where(fresh > 0, stock, np.nan)


def vendor_part(system: float | Floats, at_buyers: float | Floats) -> Floats:
    """I - sum(B_i). Where the vendor holds nothing, rounding must not leave a stock below 0."""
    rest = np.asarray(system - at_buyers, dtype=np.float64)
    return np.where(np.abs(rest) < 1e-13 * system, 0.0, rest)
