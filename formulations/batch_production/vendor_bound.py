"""The least that it can cost the vendor to serve buyers who each order for themselves."""

import numpy as np

from perishlot.formulations.batch_production.alone import intervals_alone
from perishlot.formulations.batch_production.equations import Chain
from perishlot.formulations.batch_production.instance import BatchProduction
from perishlot.formulations.common.instance import Flags, Floats
from perishlot.formulations.cyclic.ranges import boundary
from perishlot.formulations.cyclic.series import psi


def vendor_bound_alone(instance: BatchProduction) -> float:
    """A lower bound on `vendor_cost` at `intervals_alone`, however the runs and orders are timed.

    Shipping is known. The vendor holds the chain's stock less the buyers', and set-ups plus the
    chain's stock cost no less than they would if that stock ran out before each run.
    """
    chain, interval = Chain.of(instance), intervals_alone(instance)
    held = chain.buyer_stock(interval)
    lots = chain.lot_size(interval, held)
    shipping = ((chain.shipping_cost + chain.unit_shipping_cost * lots) / interval).sum()
    return float(shipping + max(chain.vendor_stock_cost * (_best_peak(chain) - held.sum()), 0))


def _best_peak(chain: Chain) -> float:
    """The peak H of the cheapest sawtooth of stock, whose cost per time unit is g_v H.

    H is where g_v times the area between the sawtooth and its peak equals the set-up cost. The
    slowest rate is the cheapest. If no H gets there, the line never stops, at H = (P - D)/k.
    """
    rate, demand = chain.deterioration_rate, np.float64(chain.total_demand)
    spare = np.maximum(chain.production_rates[0] - demand, 0)

    def area(peak: Floats, speed: float, sign: int) -> Floats:
        """The integral over h to H of the time between the levels 0 and h, falling or rising."""
        x = np.asarray(sign * rate * peak / speed)
        return peak**2 / speed * (1 - (1 + x) * psi(x))

    def too_low(peak: Floats) -> Flags:
        both = area(peak, demand, 1) + area(peak, spare, -1)
        return chain.vendor_stock_cost * both < chain.setup_cost

    return float(boundary(too_low, np.array(1e-12 * demand), np.array(1e6 * demand))[0])
