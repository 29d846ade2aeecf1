"""The kinds of field that hold dates, weekdays, whole days and a value for each day."""

from collections.abc import Collection, Sequence
from contextlib import suppress
from datetime import date, datetime, time
from functools import cache
from typing import Annotated, Any, Literal, get_args

import numpy as np
from pydantic import BeforeValidator, Field, PlainSerializer, PlainValidator, TypeAdapter

from perishlot.base.fields import NonNegative
from perishlot.base.units import read_time, times_in
from perishlot.formulations.common.instance import Flags

MOST_DAYS = 366
OLDEST_AGE = 3650

Weekday = Literal["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"]
WEEKDAYS: tuple[Weekday, ...] = get_args(Weekday)


def _read_date(value: object) -> date:
    if isinstance(value, datetime):
        if value.time() == time():
            return value.date()
    elif isinstance(value, date):
        return value
    elif isinstance(value, str):
        with suppress(ValueError):
            return date.fromisoformat(value.strip())
    raise ValueError(f"should be a date such as 2027-03-01, not {value!r:.60}")


def _read_days(value: object) -> object:
    """Accept "2 days", 2.0 and NumPy's integers."""
    if isinstance(value, str):
        with times_in("day"):
            value = read_time(value)
    if isinstance(value, np.integer) or (isinstance(value, float) and value.is_integer()):
        return int(value)
    return value


def as_list(value: object) -> object:
    """Accept NumPy's arrays where a list is wanted."""
    return value.tolist() if isinstance(value, np.ndarray) else value


Amounts = Annotated[tuple[NonNegative, ...], BeforeValidator(as_list)]


@cache
def _adapter(many: bool) -> TypeAdapter[Any]:
    return TypeAdapter(Amounts if many else NonNegative)


def _one_or_many(value: object) -> Any:
    return _adapter(isinstance(value, list | tuple | np.ndarray)).validate_python(value)


Date = Annotated[date, PlainValidator(_read_date, date), PlainSerializer(date.isoformat)]
Dates = tuple[Date, ...]
Weekdays = tuple[Weekday, ...]
_Whole = Annotated[int, Field(strict=True, ge=0, le=OLDEST_AGE)]
_DaysText = Annotated[str, Field(pattern=r"^\s*[\d.]+\s*[A-Za-z]+\s*$", examples=["2 days"])]
Days = Annotated[_Whole, BeforeValidator(_read_days, _Whole | _DaysText)]
_Some = Annotated[int, Field(strict=True, ge=1, le=OLDEST_AGE)]
PositiveDays = Annotated[_Some, BeforeValidator(_read_days, _Some | _DaysText)]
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
