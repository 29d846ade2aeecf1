"""Time units, and the spelling of times and shares with a unit: "10 days", "0.7%"."""

import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from datetime import datetime, timedelta
from decimal import Decimal
from typing import Literal, cast

TimeUnit = Literal["year", "month", "week", "day"]

DAYS_IN: dict[str, float] = {
    "year": 365,
    "month": 365 / 12,
    "week": 7,
    "day": 1,
    "hour": 1 / 24,
    "minute": 1 / 1440,
}

_SHORT_NAMES = {
    **dict.fromkeys(("y", "yr", "annum"), "year"),
    **dict.fromkeys(("mo", "mth"), "month"),
    **dict.fromkeys(("w", "wk"), "week"),
    **dict.fromkeys(("h", "hr"), "hour"),
    "d": "day",
    "min": "minute",
    # German, Dutch, French, Spanish, Portuguese and Italian, without a final s.
    **dict.fromkeys(("jahr", "jahre", "jaar", "année", "año", "anni"), "year"),
    **dict.fromkeys(("monat", "monate", "maand", "maanden", "moi", "mese", "mesi"), "month"),
    **dict.fromkeys(("woche", "wochen", "weken", "semaine", "semana", "settimane"), "week"),
    **dict.fromkeys(("tage", "tagen", "dagen", "jour", "día", "dia", "giorno", "giorni"), "day"),
    **dict.fromkeys(("stunde", "stunden", "uur", "heure", "hora"), "hour"),
}
_PERIODS = {
    **{f"{unit}ly": unit for unit in ("year", "month", "week", "hour")},
    **dict.fromkeys(("quarter", "quarters", "quarterly"), "quarter"),
    **dict.fromkeys(("annual", "annually"), "year"),
    "daily": "day",
}

LONGEST_IN_DAYS = 730
"""Beyond this, nobody counts a time in days."""

_NUMBER = r"([-+]?(?:\d++\.?\d*+|\.\d++)(?:e[-+]?\d{1,3})?)"
_TIME = re.compile(rf"{_NUMBER}\s*+([^\W\d_]+)", re.IGNORECASE)
_PERCENTAGE = re.compile(rf"{_NUMBER}\s*+%", re.IGNORECASE)
_PER_PERIOD = re.compile(
    r"(?:(?:/|(?<![a-z])(?:per|an?|each|pro|par|por)\s)\s*+(\w+)|(\w+ly|p\.?a))\.?$", re.IGNORECASE
)

# Fields deep inside an instance need its unit while they are validated.
_time_unit: ContextVar[str | None] = ContextVar("time_unit", default=None)


def unit_named(word: str) -> str | None:
    """The unit of time that a word stands for.

    >>> unit_named("Days"), unit_named("hrs"), unit_named("m")
    ('day', 'hour', None)
    """
    singular = word.lower().removesuffix("s")
    return singular if singular in DAYS_IN else _SHORT_NAMES.get(singular)


def period_named(word: str) -> str | None:
    """The time that a rate is per, from a word such as "week" or "weekly"."""
    return _PERIODS.get(word.lower()) or unit_named(word)


def split_period(text: str) -> tuple[str, str | None]:
    """The amount in a rate, and the time that it is per.

    >>> split_period("2% per day"), split_period("700/wk"), split_period("700")
    (('2%', 'day'), ('700', 'week'), ('700', None))
    """
    if len(text) < 100 and (found := _PER_PERIOD.search(text)):
        word = (found[1] or found[2]).lower()
        if period := "year" if word in ("pa", "p.a") else period_named(word):
            return text[: found.start()].rstrip(), period
    return text, None


def rate_in(unit: str, rate: float, period: str) -> float:
    """A rate per `period` as one per `unit`."""
    days = DAYS_IN["year"] / 4 if period == "quarter" else DAYS_IN[period]
    return rate if period == unit else rate * DAYS_IN[unit] / days


def read_time_unit(value: object) -> object:
    """Accept any spelling of a unit, such as "Days"."""
    return (unit_named(value.strip()) or value) if isinstance(value, str) else value


def unit_in(data: object) -> str:
    """The time unit of an instance's data, before that is validated."""
    unit = read_time_unit(data.get("time_unit")) if isinstance(data, Mapping) else None
    return unit if isinstance(unit, str) and unit in DAYS_IN else "year"


@contextmanager
def times_in(unit: str) -> Iterator[None]:
    """Convert times that carry a unit to `unit` within this block."""
    token = _time_unit.set(unit)
    try:
        yield
    finally:
        _time_unit.reset(token)


def read_time(value: object) -> object:
    """Turn a duration, or text such as "10 days", into a number of the instance's time units."""
    if isinstance(value, timedelta):
        return value / timedelta(days=1) / DAYS_IN[_own_unit("time")]
    if not isinstance(value, str):
        return value
    match = _TIME.fullmatch(value.strip())
    if match is None or (own := unit_named(match[2])) is None:
        raise ValueError(f'should be a number, or a time such as "10 days", not {value[:60]!r}')
    return float(match[1]) * DAYS_IN[own] / DAYS_IN[_own_unit("time")]


def read_days(value: object) -> object:
    """Turn a duration, "2 days" or 2.0 into whole days, whatever the instance's time unit."""
    with times_in("day"):
        days = read_time(value)
    return int(days) if isinstance(days, float) and days.is_integer() else days


def _own_unit(kind: str) -> str:
    if (unit := _time_unit.get()) is None:
        raise ValueError(
            f"a {kind} with a unit needs the instance's time_unit: "
            "give a number, or pass this part to the instance as a dict"
        )
    return unit


def spell_time(time: float, unit: str, rounded: Callable[[float], float] = float) -> str:
    """A time in `unit` as a planner would say it, and as `read_time` takes it.

    That is in days, unless it is under one, or long or round in its own unit.

    >>> [spell_time(time, "year") for time in (60 / 365, 0.5 / 365, 1, 2.3456)]
    ['60 days', '12 hours', '1 year', '2.3456 years']
    """
    time = float(f"{time:.12g}")
    days = time * DAYS_IN[unit]
    if time and days < LONGEST_IN_DAYS and not (time >= 1 and (2 * time).is_integer()):
        unit = next((each for each in ("day", "hour") if days >= 0.999 * DAYS_IN[each]), "minute")
        time = days / DAYS_IN[unit]
    amount = f"{rounded(time):.7g}"
    return f"{amount} {unit}{'s' * (amount != '1')}"


def read_share(value: object) -> object:
    """Turn text such as "0.7%" into a share.

    >>> read_share("0.7%")
    0.007
    """
    if not isinstance(value, str):
        return value
    match = _PERCENTAGE.fullmatch(value.strip()) if len(value) < 100 else None
    if match is None:
        raise ValueError(f'should be a number, or a percentage such as "5%", not {value[:60]!r}')
    return float(Decimal(match[1]) / 100)


def read_share_per_time(value: object) -> object:
    """Turn text such as "10%" or "2% per day" into a share per time unit of the instance."""
    if not isinstance(value, str):
        return value
    amount, period = split_period(value.strip())
    if period is None:
        return read_share(value)
    share = float(amount) if re.fullmatch(_NUMBER, amount, re.IGNORECASE) else read_share(amount)
    return rate_in(_own_unit("rate"), cast(float, share), period)


def read_infinity(value: object) -> object:
    """Accept "inf", which is how JSON has to spell it."""
    if isinstance(value, str) and value.strip().lower() in {"inf", "+inf", "infinity", "∞"}:
        return float("inf")
    return value


def spell_moment(moment: datetime) -> str:
    """A time of day on its date, led by the weekday.

    >>> spell_moment(datetime(2027, 3, 1, 6, 30))
    'Mon 2027-03-01 06:30'
    """
    return f"{moment:%a} {moment.replace(tzinfo=None).isoformat(' ', 'minutes')}"
