"""Each buyer's cheapest days of delivery, by one dynamic program over all buyers."""

import numpy as np

from perishlot.formulations.common.instance import Floats, Integers


def cheapest_days(costs: Floats, *, repeat: bool) -> tuple[Floats, Integers]:
    """The least cost of each buyer, and its state on each day.

    `costs` go by day, state and buyer. A state is the number of days since the last delivery,
    and the last state stands for any more. Where the horizon repeats, it ends as it began.
    """
    days, states, buyers = costs.shape
    none, everyone = states - 1, np.arange(buyers)
    starts = np.arange(states) if repeat else np.array([none])
    least = np.empty((days + 1, states, len(starts), buyers))
    least[0] = np.where(np.arange(states)[:, None] == starts, 0, np.inf)[..., None]
    for before, after, cost in zip(least, least[1:], costs[:, :, None], strict=False):
        np.minimum.reduce(before, out=after[0])
        after[1:] = before[:-1]
        np.minimum(after[none], before[none], out=after[none])
        after += cost
    if repeat:
        state = least[days, starts, starts].argmin(axis=0)
        least = np.take_along_axis(least, state[None, None, None], axis=2)
    else:
        state = least[days, :, 0].argmin(axis=0)
    least = least[:, :, 0]
    totals = least[days, state, everyone]

    previous = np.empty((days, states, buyers), dtype=np.int64)
    previous[:] = np.arange(-1, none)[:, None]
    previous[:, 0] = least[:-1].argmin(axis=1)
    previous[:, none] += least[:-1, none] < least[:-1, none - 1]
    chosen = np.empty((days, buyers), dtype=np.int64)
    for day in range(days - 1, -1, -1):
        chosen[day] = state
        state = previous[day][state, everyone]
    return totals, chosen
