"""The kinds of field that hold dates, weekdays, whole days and a value for each day."""

from collections.abc import Collection, Sequence
from datetime import date
from functools import cache
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field, PlainSerializer, PlainValidator, TypeAdapter

from perishlot.base.dates import read_date, read_dates
from perishlot.base.fields import NonNegative
from perishlot.base.units import read_days
from perishlot.base.weekdays import WEEKDAYS, Weekday, read_weekdays
from perishlot.formulations.common.instance import Flags

MOST_DAYS = 366
MOST_CELLS = 2_000_000
"""Rows of demand, buyers or products, times the days or the ages that are told apart."""
OLDEST_AGE = 3650


def as_list(value: object) -> object:
    """Accept NumPy's arrays where a list is wanted."""
    return value.tolist() if isinstance(value, np.ndarray) else value


Amounts = Annotated[tuple[NonNegative, ...], BeforeValidator(as_list)]


@cache
def _adapter(many: bool) -> TypeAdapter[Any]:
    return TypeAdapter(Amounts if many else NonNegative)


def _one_or_many(value: object) -> Any:
    return _adapter(isinstance(value, list | tuple | np.ndarray)).validate_python(value)


Date = Annotated[date, PlainValidator(read_date, date), PlainSerializer(date.isoformat)]
Dates = Annotated[tuple[Date, ...], BeforeValidator(read_dates, tuple[Date, ...] | str)]
Weekdays = Annotated[tuple[Weekday, ...], BeforeValidator(read_weekdays, tuple[str, ...] | str)]
_Whole = Annotated[int, Field(strict=True, ge=0, le=OLDEST_AGE)]
_DaysText = Annotated[str, Field(pattern=r"^\s*[\d.]+\s*[A-Za-z]+\s*$", examples=["2 days"])]
Days = Annotated[_Whole, BeforeValidator(read_days, _Whole | _DaysText)]
_Some = Annotated[int, Field(strict=True, ge=1, le=OLDEST_AGE)]
PositiveDays = Annotated[_Some, BeforeValidator(read_days, _Some | _DaysText)]
# One number, or a list of them: by day for a cost, and by age for a stock.
OneOrMany = Annotated[
    float | tuple[float, ...],
    PlainValidator(_one_or_many, NonNegative | tuple[NonNegative, ...]),
    PlainSerializer(lambda value: value),
]


def spell_day(day: date) -> str:
    """A date led by its weekday, in any locale.

    >>> spell_day(date(2027, 3, 1))
    'Mon 2027-03-01'
    """
    return f"{WEEKDAYS[day.weekday()]} {day.isoformat()}"


def open_days(
    dates: Sequence[date], weekdays: Collection[str] | None, closed: Collection[date] | None
) -> Flags:
    """Which dates fall on one of the weekdays, or on any if none are stated, and are not closed."""
    allowed, barred = WEEKDAYS if weekdays is None else weekdays, set(closed or ())
    return np.array([WEEKDAYS[day.weekday()] in allowed and day not in barred for day in dates])
