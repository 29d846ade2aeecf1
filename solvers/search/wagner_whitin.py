"""The cheapest days of delivery for many buyers at once, by dynamic programming."""

import numpy as np

from perishlot.formulations.common.instance import Floats, Integers


def cheapest_days(costs: Floats, first: Floats, *, repeat: bool) -> tuple[Floats, Integers]:
    """The least cost of each buyer, and its state on each day, after Wagner and Whitin (1958).

    `costs` go by day, state and buyer. A state is the number of days since the last delivery. The
    last but one stands for any more, and the last for no delivery yet. `first` is added on the day
    of the first delivery. A horizon that repeats has none, pays `first[0]`, and ends as it began.
    """
    days, states, buyers = costs.shape
    stale, unstarted, everyone = states - 2, states - 1, np.arange(buyers)
    starts = np.arange(unstarted) if repeat else np.array([unstarted])
    least = np.empty((days + 1, states, len(starts), buyers))
    least[0] = np.where(np.arange(states)[:, None] == starts, 0, np.inf)[..., None]
    least[1:, unstarted] = least[0, unstarted] + costs[:, unstarted, None].cumsum(axis=0)
    never = least[days, unstarted].copy()
    least[:-1, unstarted] += first[:, None]
    for before, after, cost in zip(least, least[1:], costs[:, :unstarted, None], strict=False):
        np.minimum.reduce(before, out=after[0])
        after[1:unstarted] = before[:stale]
        np.minimum(after[stale], before[stale], out=after[stale])
        after[:unstarted] += cost
    least[days, unstarted] = never
    if repeat:
        state = least[days, starts, starts].argmin(axis=0)
        least = np.take_along_axis(least, state[None, None, None], axis=2)
    else:
        state = least[days, :, 0].argmin(axis=0)
    least = least[:, :, 0]
    lowest = least[days, state, everyone] + first[0] * repeat

    previous = np.empty((days, states, buyers), dtype=np.int64)
    previous[:] = np.arange(-1, unstarted)[:, None]
    previous[:, unstarted] = unstarted
    previous[:, 0] = least[:-1].argmin(axis=1)
    previous[:, stale] += least[:-1, stale] < least[:-1, stale - 1]
    chosen = np.empty((days, buyers), dtype=np.int64)
    for day in range(days - 1, -1, -1):
        chosen[day] = state
        state = previous[day][state, everyone]
    return lowest, chosen
