"""Tell a day on which nothing could be sold from one on which nobody happened to buy."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from perishlot.formulations.common.instance import Flags, Floats

_LONG_RUN = 8
_MOST_RUNS = 2
_RARE = 0.15
# With this many units on a usual day, chance alone gives a zero once in 20,000 days.
_BRISK = 10
_DAYS_WITHOUT_SALES = 4
_DAYS_WITHOUT_RECORDS = 14


class Closures(NamedTuple):
    closed: Flags
    """By pair and day: a zero that says nothing of demand."""
    stopped: Flags
    """By pair: whether it has not sold again since."""


def find_closures(sold: Floats) -> Closures:
    """`sold` covers whole weeks. Only a pair that rarely sells nothing is ever taken as closed."""
    zero, sells = sold == 0, sold > 0
    in_run = _runs(~sells) & zero
    long_runs = (np.diff(_runs(~sells), axis=1, prepend=False) & ~sells).sum(axis=1)
    weeks = sold.shape[1] // 7
    usual_day = np.tile(by_weekday(sells) > by_weekday(zero & ~in_run), weeks)
    odd = zero & ~in_run & usual_day
    selling_days = sells.sum(axis=1)
    regular = (odd.sum(axis=1) <= np.maximum(_RARE * selling_days, 1)) & (long_runs <= _MOST_RUNS)
    brisk = np.nansum(sold, axis=1) >= _BRISK * np.maximum(selling_days, 1)
    closed = regular[:, None] & (in_run | (odd & brisk[:, None]))

    since_last_sale = np.logical_and.accumulate(~sells[:, ::-1], axis=1)[:, ::-1]
    idle = (since_last_sale & closed & usual_day).sum(axis=1) >= _DAYS_WITHOUT_SALES
    unrecorded = np.isnan(sold[:, -_DAYS_WITHOUT_RECORDS:]).all(axis=1)
    return Closures(closed, idle | unrecorded | (selling_days == 0))


def by_weekday(values: Floats | Flags) -> Floats:
    """The sum over whole weeks, by pair and by place in the week."""
    sums: Floats = values.reshape(len(values), -1, 7).sum(axis=1, dtype=np.float64)
    return sums


def _runs(flags: Flags) -> Flags:
    """The days that are part of a long run."""
    starts = sliding_window_view(flags, _LONG_RUN, axis=1).all(axis=2)
    padded = np.pad(starts, ((0, 0), (_LONG_RUN - 1, _LONG_RUN - 1)))
    return np.asarray(sliding_window_view(padded, _LONG_RUN, axis=1).any(axis=2))
