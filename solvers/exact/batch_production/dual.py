"""The search for the price on the lead that gives each box its highest bound.

Every price gives a valid bound, so nothing here bears on the proof but the line that adds it up.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from perishlot.formulations.common.instance import Floats, Integers
from perishlot.solvers.deadline import Deadline
from perishlot.solvers.exact.batch_production.coupling import Coupling
from perishlot.solvers.exact.batch_production.incumbent import Incumbent
from perishlot.solvers.exact.batch_production.rows import Rows

_MOST_STEPS = 40
# A box that cannot be closed is left once its bound is this near, of the way to the cutoff.
_NEAR_ENOUGH = 0.1

Response = Callable[[Integers, Floats], tuple[Floats, Floats]]
"""The buyers' cost and lead at each corner of some of the boxes, given a price for each."""


@dataclass
class Ascent(Rows):
    bound: Floats
    price: Floats
    cheapest: Floats
    """The least cost at a corner of a response that met the limits; no price gets above it."""
    cheapest_price: Floats


def ascend(
    respond: Response,
    coupling: Coupling,
    price: Floats,
    incumbent: Incumbent,
    deadline: Deadline,
    *,
    least_price: float = -np.inf,
    on_response: Callable[[int, float], None] | None = None,
) -> Ascent:
    """Maximise the concave bound by cutting planes. `on_response` hears of promising responses."""
    size = len(price)
    found = Ascent(np.full(size, -np.inf), price.copy(), np.full(size, np.inf), price.copy())
    rows = np.arange(size)
    # The nearest tangents left and right of the peak: price, bound, slope, and the price at which
    # the response there would be content. NaN until one is known.
    left, right = np.full((2, 4, size), np.nan)
    for step in range(_MOST_STEPS if size else 0):
        cost, lead = respond(rows, price)
        term, wanted = coupling.conjugate(price[:, None])
        bounds = cost + price[:, None] * lead + term

        lowest = np.arange(len(rows)), bounds.argmin(axis=1)
        bound = bounds[lowest]
        better = bound > found.bound[rows]
        found.bound[rows[better]], found.price[rows[better]] = bound[better], price[better]

        totals = cost + coupling.cost(lead)
        total = totals.min(axis=1)
        better = total < found.cheapest[rows]
        found.cheapest[rows[better]] = total[better]
        found.cheapest_price[rows[better]] = price[better]
        if on_response and total.min() < incumbent.cost:
            on_response(int(rows[total.argmin()]), float(price[total.argmin()]))

        content = np.where(totals < np.inf, coupling.slope(lead), np.nan)[lowest]
        tangent = np.stack([price, bound, (lead - wanted)[lowest], content])
        rising = tangent[2] > 0
        left, right = np.where(rising, tangent, left), np.where(rising, right, tangent)
        crossing = (right[1] - left[1] + left[2] * left[0] - right[2] * right[0]) / (
            left[2] - right[2]
        )
        peak = np.fmin(left[1] + left[2] * (crossing - left[0]), found.cheapest[rows])

        stride = 3.0**step / 2 * (np.abs(price) + 0.02 * np.abs(bound) / coupling.cycle[:, 0])
        outward = price + np.where(rising, stride, -stride)
        following = np.where(np.isnan(crossing), outward, crossing)
        following = np.where((left[0] < left[3]) & (left[3] < following), left[3], following)
        following = np.where((following < right[3]) & (right[3] < right[0]), right[3], following)
        following = np.maximum(following, least_price)

        room = incumbent.cutoff - found.bound[rows]
        # Where responses are policies, the best price also gives the knapsack a good one to beat.
        enough = np.maximum(0 if on_response else _NEAR_ENOUGH * room, incumbent.precision)
        unsettled = (peak - found.bound[rows] > enough) | (peak == np.inf)
        going = unsettled & (room > 0) & np.isfinite(following) & (following != price)
        if not going.any() or deadline.passed:
            break
        rows, price, coupling = rows[going], following[going], coupling.take(going)
        left, right = left[:, going], right[:, going]
    return found
