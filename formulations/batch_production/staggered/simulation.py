"""The vendor's stock under staggered deliveries, from the physics alone.

One batch is played from its start to its last lot. That may be in a later cycle, so the vendor's
stock is the sum over all batches that are still in store.
"""

import math

import numpy as np

from perishlot.base.errors import InputError, NotApplicableError
from perishlot.formulations.batch_production.playing import (
    LONGEST_RUN,
    MOST_SHIPPING_TIMES,
    POINTS_IN_A_CYCLE,
    Gaps,
    Store,
)
from perishlot.formulations.common.instance import Floats, Integers
from perishlot.formulations.common.simulation import Trace, time_to_reach


def play_vendor(
    rate: float, cycle: float, speed: float, counts: Integers, offsets: Floats, lots: Floats
) -> tuple[Store, float]:
    """The vendor's stock from the start of a batch, and the size of that batch."""
    if counts.sum() * (offsets.max() / cycle + 2) > 2 * MOST_SHIPPING_TIMES:
        raise NotApplicableError(
            f"a simulation takes at most {MOST_SHIPPING_TIMES:,} shipping times in a cycle, and "
            "fewer where offsets span many cycles"
        )
    leaving = [
        first + np.arange(count) / count * cycle
        for first, count in zip(offsets, counts, strict=True)
    ]
    turn, phase = np.divmod(np.concatenate(leaving), cycle)
    units = np.repeat(lots, counts)

    def events(switches: list[float]) -> tuple[Floats, Floats, Gaps]:
        """The times of a cycle, what leaves as [cycle, time], and the gap after each time."""
        grid = np.linspace(0, 1, POINTS_IN_A_CYCLE + 1) * cycle
        times, place = np.unique(np.concatenate([phase, grid, switches]), return_inverse=True)
        shipped = np.zeros((int(turn.max()) + 1, len(times) - 1))
        np.add.at(shipped, (turn.astype(np.int64), place[: len(phase)]), units)
        return times, shipped, Gaps.between(times, rate)

    times, shipped, gaps = events([])
    owed = 0.0
    for in_cycle in shipped[::-1]:
        for needed, leaves in zip(gaps.needed[::-1], in_cycle[::-1], strict=True):
            owed = owed * needed + leaves
    if math.isinf(speed):
        opening, batch, stop = owed, owed, 0.0
    else:
        stop = time_to_reach(lambda covered: speed + rate * covered, owed, LONGEST_RUN * cycle)
        if math.isinf(stop):
            raise InputError("policy: the line cannot make the batch within the cycle")
        opening, batch = 0.0, speed * stop
        times, shipped, gaps = events([min(stop, cycle)])

    output = np.zeros(shipped.shape)
    output[0, times[:-1] < stop] = speed
    last = np.flatnonzero(shipped)[-1]
    before, level = np.zeros(shipped.size), opening
    steps = zip(np.tile(gaps.needed, len(shipped)), (output * gaps.made).flat, strict=True)
    for step, (needed, made) in enumerate(steps):
        before[step] = level
        level = (level - shipped.flat[step]) / needed + made
        if step >= last and not made:
            break
    arriving = before.reshape(shipped.shape).sum(axis=0)
    after = arriving - shipped.sum(axis=0)
    area = (after / gaps.needed) @ gaps.needed_area + output[0] @ gaps.made_area

    # A time stands twice only at a shipment.
    shown = np.column_stack([np.full(len(after), True), shipped.any(axis=0)]).ravel()
    closing = after[-1] / gaps.needed[-1] + output[0, -1] * gaps.made[-1]
    trace = Trace(
        np.append(np.repeat(times[:-1], 2)[shown], cycle),
        np.append(np.column_stack([arriving, after]).ravel()[shown], closing),
    )
    return Store(trace, float(area / cycle)), batch
