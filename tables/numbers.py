"""Numbers as people write them: either decimal mark, grouped digits, a currency or a unit."""

import re
from functools import lru_cache
from typing import NamedTuple

from perishlot.base.units import split_period, unit_named
from perishlot.tables.currencies import currency_named

_LONGEST_NUMBER = 100
_FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}
_TO_ASCII = _FULL_WIDTH | str.maketrans(
    "\u00a0\u202f\u2009\u2007\u2019\u2212\u2013\uffe5", "    '--¥"
)
_NEEDS_TRANSLATION = re.compile(f"[{''.join(map(chr, _TO_ASCII))}]")
# Shops in much of Europe write a round amount as 50,- or 50.--.
_NO_CENTS = re.compile(r"(?<=\d[.,])--?(?!\d)")


def _pattern(mark: str, other: str) -> re.Pattern[str]:
    return re.compile(
        rf"""
        '? (?P<sign>[-+]?) \s* (?P<before>[^\W\d]{{1,3}}[.$]? | [^\w\s.,+-])?? \s* (?P<inner>[-+]?)
        \s* (?=[{mark}]?\d)
        (?P<whole>
            [1-9]\d{{0,2}} (?P<group>[{other} ']) \d{{3}} (?:(?P=group)\d{{3}})*
          | [1-9]\d? (?:,\d\d)+ ,\d{{3}}  # Lakhs and crores.
          | \d*
        )
        (?:[{mark}](?P<fraction>\d*))? (?P<exponent>[eE][-+]?\d{{1,3}})?
        \s* (?P<after>[^\d\s.,]+\.?)?
        """.replace(",\\d", f"[{other}]\\d"),
        re.VERBOSE,
    )


_NUMBER = {".": _pattern(".", ","), ",": _pattern(",", ".")}


class Reading(NamedTuple):
    value: float
    unit: str = ""
    """A time unit, or %."""
    currency: str | None = None
    period: str | None = None
    """The time unit that a rate is per."""


def read_number(text: str, mark: str) -> Reading | None:
    """What a cell says, if it is a number with this decimal mark.

    >>> read_number("1.234,50 €", ","), read_number("1.234,50 €", ".")
    (Reading(value=1234.5, unit='', currency='€', period=None), None)
    """
    if len(text) > _LONGEST_NUMBER:
        return None
    if _NEEDS_TRANSLATION.search(text):
        text = text.translate(_TO_ASCII)
    # Accountants put a negative amount in brackets, and a dash for zero.
    if text.startswith("(") and text.endswith(")"):
        text = f"-{text[1:-1]}"
    elif "-" in text:
        if currency := currency_named(text.strip("- ")):
            return Reading(0.0, currency=currency)
        text = _NO_CENTS.sub("00", text)
    found = _NUMBER[mark].fullmatch(text)
    meaning = found and _meaning(found["before"] or "", found["after"] or "")
    if not found or not meaning:
        amount, period = split_period(text)
        reading = read_number(amount, mark) if period else None
        return reading._replace(period=period) if reading and not reading.period else None
    sign, _, inner, whole, _, fraction, exponent, _ = found.groups("")
    if sign and inner:
        return None
    digits = whole if whole.isdigit() else re.sub(r"\D", "", whole)
    return Reading(float(f"{sign}{inner}{digits}.{fraction or 0}{exponent}"), *meaning)


@lru_cache(maxsize=256)
def _meaning(before: str, after: str) -> tuple[str, str | None] | None:
    """The unit and the currency that the text around a number gives, if it is no other text."""
    if not before and not after:
        return "", None
    if not before and (unit := "%" if after == "%" else unit_named(after)):
        return unit, None
    currency = None if before and after else currency_named(before or after)
    return ("", currency) if currency else None
