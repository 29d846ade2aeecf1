"""Estimate deterioration rates from records of stock and waste."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from perishlot.formulations.common.instance import Floats, Integers
from perishlot.formulations.sales.waste import WasteRecords
from perishlot.studies.study import Evidence

_CONFIDENCE = 0.95
_FEWEST_RECORDS = 5
_FEWEST_WEEKS = 8
# An interval whose ends are further apart than this factor tells a planner nothing.
_WIDEST = 4
_NEWTON_STEPS = 100

Record = dict[str, Any]


def fit_rates(records: WasteRecords) -> Evidence:
    """A record for each product over all sites, and one for each of its sites."""
    found = []
    usable = ~np.isnan(records.stock + records.decayed)
    for product, rows in _groups(records.products.codes, np.arange(len(records.stock))):
        by_site = list(_groups(records.sites.codes, rows)) if any(records.sites.values) else []
        for site, own in [(None, rows), *by_site]:
            names = {
                "product": records.products.values[product] or None,
                "site": None if site is None else records.sites.values[site],
            }
            found.append(names | _estimate(records, own[usable[own]]))
    notes = [
        f"Rates are per day, with {_CONFIDENCE:.0%} intervals. Waste that is due to a shelf life "
        "belongs in a column expired, or it counts as decay."
    ]
    return Evidence("fit", found, notes, terms={"time_unit": "day", "confidence": _CONFIDENCE})


def _groups(codes: Integers, rows: Integers) -> Iterator[tuple[int, Integers]]:
    rows = rows[np.argsort(codes[rows], kind="stable")]
    values, firsts = np.unique(codes[rows], return_index=True)
    return zip(values.tolist(), np.split(rows, firsts[1:]), strict=True)


def _estimate(records: WasteRecords, rows: Integers) -> Record:
    stock, waste, days = records.stock[rows], records.decayed[rows], records.days[rows]
    count = int(np.count_nonzero(stock))
    found: Record = dict.fromkeys(("deterioration_rate", "low", "high"))
    found |= {"records": count, "stock": float(stock.sum()), "waste": float(waste.sum())}

    def cannot_tell(reason: str, **interval: float) -> Record:
        return found | interval | {"message": f"cannot tell: {reason}"}

    if count < _FEWEST_RECORDS:
        return cannot_tell(f"it takes {_FEWEST_RECORDS} records with stock, and there are {count}")
    if waste.sum() >= stock.sum():
        return cannot_tell("as much was wasted as was in stock")
    if not waste.any():
        # The highest rate at which so many units could well have lasted.
        high = -math.log(1 - _CONFIDENCE) / float(stock @ days)
        return cannot_tell("no waste is on record, which only bounds the rate", low=0.0, high=high)
    rate = _rate(stock, waste, days)
    week = None if records.week is None else records.week[rows]
    factor = _margin(rate, stock, waste, days, week)
    interval = {"low": rate / factor, "high": rate * factor}
    if factor**2 > _WIDEST:
        return cannot_tell("the waste is too rare or too uneven", **interval)
    return found | interval | {"deterioration_rate": rate, "message": None}


def _rate(stock: Floats, waste: Floats, days: Floats) -> float:
    """The rate at which this stock would have lost this waste in all. Newton's steps only rise."""
    rate = 0.0
    for _ in range(_NEWTON_STEPS):
        slope = stock @ (days * np.exp(-rate * days))
        step = float((waste.sum() + stock @ np.expm1(-rate * days)) / slope)
        rate += step
        if step <= 1e-13 * rate:
            break
    return rate


def _margin(
    rate: float, stock: Floats, waste: Floats, days: Floats, week: Integers | None
) -> float:
    """The factor from the rate to either end of its interval, by the scatter of the records.

    Where there are enough weeks, each counts as one record: a warm spell hits days in a row.
    """
    from scipy.special import stdtrit

    lost = -np.expm1(-rate * days)
    residuals, weights = waste - stock * lost, stock * lost
    if week is not None and len(np.unique(week[stock > 0])) >= _FEWEST_WEEKS:
        group = np.unique(week, return_inverse=True)[1]
        residuals, weights = (np.bincount(group, x).astype(float) for x in (residuals, weights))
    # A few large records among small ones are worth little more than those few.
    count = max(float(weights.sum() ** 2 / (weights @ weights)), 1.1)
    variance = float(residuals @ residuals) * count / (count - 1)
    if (waste % 1 == 0).all():  # Whole units spoil by chance, however steady the records look.
        variance = max(variance, float(stock @ (lost * (1 - lost))))
    error = math.sqrt(variance) / float(stock @ (days * (1 - lost))) / rate
    return math.exp(min(float(stdtrit(count - 1, (1 + _CONFIDENCE) / 2)) * error, 50))
