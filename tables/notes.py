"""The note in a heading, such as a unit or a currency, and what it does to the values."""

import re
from typing import NamedTuple

from perishlot.base.units import unit_named
from perishlot.tables.currencies import currency_named

_BRACKETS = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
_WORD = re.compile(r"%|[^\s/,*·%_:]+")
_PERIODS = {
    "hourly": "hour",
    "daily": "day",
    "weekly": "week",
    "monthly": "month",
    "quarter": "quarter",
    "quarterly": "quarter",
    "yearly": "year",
    "annual": "year",
}
# Words that change no value.
_HARMLESS = frozenset(
    """a batch cycle delivery deliveries each in item items optional order pcs per piece pieces
    required unit units""".split()  # noqa: SIM905
)


class Note(NamedTuple):
    unit: str = ""
    """That of the cells with none of their own: a time unit, or %."""
    currency: str | None = None
    period: str | None = None
    """A unit of time that rates are said to be in, if it is not the instance's."""
    understood: bool = True
    """False if it may call for a conversion."""


def without_brackets(heading: str) -> str:
    return _BRACKETS.sub("", heading)


def split_note(heading: str) -> tuple[str, str]:
    """A heading's name, and its note: what is in brackets, and units before or after the name.

    >>> split_note("max_interval_days"), split_note("Weekly Demand Rate in kg (net)")
    (('max interval', 'days'), ('Demand Rate in kg', 'Weekly net'))
    """
    words = _WORD.findall(without_brackets(heading))
    start = 1 if len(words) > 1 and words[0].lower() in _PERIODS else 0
    end = len(words)
    while end > start + 1 and _qualifies(words[end - 1].lower()):
        end -= 1
    name = [word for word in words[start:end] if word != "%"]
    note = [*words[:start], *words[end:], *_BRACKETS.findall(heading)]
    return " ".join(name), " ".join(note) + " %" * ("%" in words[start:end])


def _qualifies(word: str) -> bool:
    # After a name, "min" is more often a limit than a minute.
    is_unit = word != "min" and (_period(word) or currency_named(word))
    return bool(is_unit) or word in ("%", "a", "in", "per", "unit", "units")


def read_note(text: str, time_unit: str, *, of_time: bool) -> Note:
    """What a note says of a column of times, or of other numbers.

    >>> read_note("days", "year", of_time=True).unit
    'day'
    >>> [read_note(text, "year", of_time=False).understood for text in ("€/year", "/week", "000s")]
    [True, False, False]
    """
    note = Note()
    for word in _WORD.findall(text.lower()):
        period = _period(word)
        if word == "%" or (of_time and unit_named(word)):
            note = note._replace(unit=period or word)
        elif currency := currency_named(word):
            note = note._replace(currency=currency)
        elif word not in _HARMLESS and period != time_unit:
            note = note._replace(period=period or note.period, understood=False)
    return note


def _period(word: str) -> str | None:
    return _PERIODS.get(word) or unit_named(word)
