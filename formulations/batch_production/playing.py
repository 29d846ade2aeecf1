"""What the simulations of a vendor share, whether its first lots leave together or not."""

from typing import NamedTuple

import numpy as np

from perishlot.formulations.common.instance import Floats
from perishlot.formulations.common.simulation import Trace, integrate

MOST_SHIPPING_TIMES = 250_000
POINTS_IN_A_CYCLE = 64
# A policy on the capacity limit may pass it by a rounding error.
LONGEST_RUN = 1.0001


class Store(NamedTuple):
    trace: Trace
    mean: float


class Gaps(NamedTuple):
    """What happens to one unit between each event and the next, integrated for all at once."""

    needed: Floats
    """The stock at the start of which one unit is left at the end."""
    needed_area: Floats
    made: Floats
    """The stock at the end, from none, if one unit is made per time unit."""
    made_area: Floats

    @staticmethod
    def between(times: Floats, rate: float) -> "Gaps":
        lengths, place = np.unique(np.diff(times), return_inverse=True)
        decay: Floats = rate * lengths

        # Each gap is its own unit of time here, and `needed` runs backwards through it.
        def slope(_: float, state: Floats) -> Floats:
            needed, made = state.reshape(4, -1)[::2]
            return np.concatenate([decay * needed, needed, 1 - decay * made, made])

        first = np.repeat([1.0, 0.0, 0.0, 0.0], len(lengths))
        last = integrate(slope, first, 0, 1, samples=2)[1][:, -1].reshape(4, -1)
        return Gaps(*(last * lengths ** np.array([[0], [1], [1], [2]]))[:, place])
