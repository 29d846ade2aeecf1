"""Numbers as people write them: either decimal mark, grouped digits, a currency or a unit."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple

from perishlot.base.units import unit_named
from perishlot.base.validation import excerpt
from perishlot.tables.currencies import currency_named
from perishlot.tables.table import Table

_MARK_NAMES = {".": "point", ",": "comma"}
_LONGEST_NUMBER = 100
_FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}
_TO_ASCII = _FULL_WIDTH | str.maketrans(
    "\u00a0\u202f\u2009\u2007\u2019\u2212\u2013\uffe5", "    '--¥"
)
_NEEDS_TRANSLATION = re.compile(f"[{''.join(map(chr, _TO_ASCII))}]")
# Shops in much of Europe write a round amount as 50,- or 50.--.
_NO_CENTS = re.compile(r"(?<=\d[.,])--?(?!\d)")
_EITHER_MARK = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")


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
_NOT_PLAIN = {".": re.compile(r"[^0-9.\n]"), ",": re.compile(r"[^0-9,\n]")}


class Reading(NamedTuple):
    value: float
    unit: str = ""
    """A time unit, or %."""
    currency: str | None = None


def read_number(text: str, mark: str) -> Reading | None:
    """What a cell says, if it is a number with this decimal mark.

    >>> read_number("1.234,50 €", ","), read_number("1.234,50 €", ".")
    (Reading(value=1234.5, unit='', currency='€'), None)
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
    if found is None:
        return None
    sign, before, inner, whole, _, fraction, exponent, after = found.groups("")
    meaning = _meaning(before, after)
    if meaning is None or (sign and inner):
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


class NumberReader:
    """Reads the numeric columns of one table, which share a decimal mark and a currency."""

    def __init__(self, table: Table, places: Iterable[int], decimal: str | None) -> None:
        self._table = table
        self._currency: tuple[str, str] | None = None
        self._mark, self._reason = decimal, "as --decimal says"
        self._mixed = False
        if decimal is None:
            shown = dict(filter(None, map(self._first_mark_shown, places)))
            self._mixed = len(shown) > 1
            if len(shown) == 1:
                self._mark, self._reason = shown.popitem()

    def read(self, place: int, unit: str = "") -> list[object]:
        """A column's values, as fields take them. `unit` is the one that its heading gives.

        A cell that is no number stays as it is, for its field to refuse.
        """
        cells = self._table.columns[place]
        if not unit and (values := self._read_plain(cells)) is not None:
            return values
        return [self._read_cell(cell, row, place, unit) for row, cell in enumerate(cells)]

    def note_currency(self, currency: str, row: int | None, place: int) -> None:
        if self._currency is None:
            self._currency = currency, self._table.place(row, place)
        elif currency != self._currency[0]:
            raise self._table.error(
                f"{self._table.place(row, place)}: is in {currency}, but {self._currency[1]} is "
                f"in {self._currency[0]}; convert the table to one currency"
            )

    def _first_mark_shown(self, place: int) -> tuple[str, str] | None:
        """The decimal mark of the first cell that makes sense with only one, and that cell."""
        for row, cell in enumerate(self._table.columns[place]):
            if not isinstance(cell, str) or ("." not in cell and "," not in cell):
                continue
            if not _EITHER_MARK.fullmatch(cell):
                marks = [mark for mark in _NUMBER if read_number(cell, mark)]
                if len(marks) == 1:
                    return marks[0], f"as in {cell} ({self._table.place(row, place)})"
        return None

    def _read_plain(self, cells: Sequence[object]) -> list[object] | None:
        """The quick way through a column of nothing but digits and the decimal mark."""
        with suppress(TypeError, ValueError):
            text = "\n".join(cells)  # type: ignore[arg-type]
            is_plain = not _NOT_PLAIN[self._mark or "."].search(text)
            if is_plain and (self._mark or "." not in text):
                parts = text.replace(",", ".").split("\n")
                if len(parts) == len(cells):
                    return [part and float(part) for part in parts]
        return None

    def _read_cell(self, cell: object, row: int, place: int, unit: str) -> object:
        if isinstance(cell, str):
            reading = self._read_text(cell, row, place) if cell else None
            if reading is None:
                return cell
            if reading.currency:
                self.note_currency(reading.currency, row, place)
            cell, unit = reading.value, reading.unit or unit
        elif unit == "%":
            raise self._table.error(
                f"{self._table.place(row, place)}: {cell!r:.60} may be a share or a percentage; "
                "give shares, and take the % out of the heading"
            )
        return f"{cell!r} {unit}" if unit else cell

    def _read_text(self, text: str, row: int, place: int) -> Reading | None:
        if self._mark and (reading := read_number(text, self._mark)):
            return reading
        point, comma = read_number(text, "."), read_number(text, ",")
        if self._mark and (point or comma):
            cause = f"does not fit a decimal {_MARK_NAMES[self._mark]}, {self._reason}"
        elif point and comma and point != comma and not self._is_usual(text):
            cause = (
                f"may be {point.value:.15g} or {comma.value:.15g}; "
                "give --decimal . for the first, or --decimal , for the second"
            )
        else:
            return point or comma
        raise self._table.error(f"{self._table.place(row, place)}: {excerpt(text)} {cause}")

    def _is_usual(self, text: str) -> bool:
        """Whether this is a number as programs write it: 1.125, but not 1.500 or 1.125 €."""
        is_bare = re.fullmatch(r"-?\d+\.\d\d[1-9]", text) is not None
        return is_bare and self._table.point_is_usual and not self._mixed
