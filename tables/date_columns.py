"""Read the dates of a table, which share an order of day and month."""

import re
from collections.abc import Iterable, Iterator
from datetime import date, datetime, timedelta

from perishlot.base.dates import USUAL_ORDERS, DateOrder, date_in, dates_between, spans_in
from perishlot.base.validation import excerpt
from perishlot.tables.cells import Formatted
from perishlot.tables.table import Table

# A date that has lost its format is a count of days. These are those of 1982 to 2119.
_SERIALS = range(30_000, 80_000)
_SERIAL_ZERO = date(1899, 12, 30)


class DateReader:
    """`cells` are all that hold dates: any that makes sense in one order only decides for all."""

    def __init__(
        self, table: Table, cells: Iterable[object], order: DateOrder | None, near: date | None
    ) -> None:
        self._table, self._near = table, near
        self._orders, self._reason = ((order,) if order else USUAL_ORDERS), "as --dates says"
        for text in () if order else _texts(cells):
            fitting = tuple(each for each in USUAL_ORDERS if date_in(text, each, near))
            if len(fitting) == 1:
                self._orders, self._reason = fitting, f"as in {excerpt(text)}"
                break

    def one(self, cell: object, place: str) -> date:
        if isinstance(cell, date):
            return cell.date() if isinstance(cell, datetime) else cell
        text = _text(cell)
        if serial := _serial(text):
            return serial
        found = {day: order for order in self._orders if (day := date_in(text, order, self._near))}
        if len(found) == 1:
            return next(iter(found))
        if found:
            first, second = found
            cause = (
                f"{text} may be {first} or {second}; "
                "give --dates dmy for the first, or --dates mdy for the second"
            )
        elif any(date_in(text, order, self._near) for order in USUAL_ORDERS):
            cause = f"{text} does not fit the order {self._orders[0]}, {self._reason}"
        elif not self._near and any(date_in(text, each, date.today()) for each in USUAL_ORDERS):
            cause = f"{text} needs a year"
        else:
            cause = f"should be a date such as 2027-03-01, not {text!r:.60}"
            cause = cause if text else "is empty, and needs a date"
        raise self._table.error(f"{place}: {cause}")

    def many(self, cell: object, place: str) -> list[date]:
        """The dates in a cell that may list several, or a span."""
        if isinstance(cell, list | tuple):
            return [day for each in cell for day in self.many(each, place)]
        if not isinstance(cell, str):
            return [self.one(cell, place)]
        spans = [[self.one(end, place) for end in span] for span in spans_in(cell)]
        try:
            return [day for span in spans for day in dates_between(span[0], span[-1])]
        except ValueError as error:
            raise self._table.error(f"{place}: {error}") from None


def looks_like_date(cell: object) -> bool:
    """Whether a heading is a date in some order, and in some year."""
    if isinstance(cell, date) or _serial(_text(cell)):
        return True
    if not isinstance(cell, str):
        return False
    # A weekday beside a day and month comes round within 28 years.
    years = range(2024, 2052, 1 if any(map(str.isalpha, cell)) else 28)
    return any(map(str.isdigit, cell[:60])) and any(
        date_in(cell, order, date(year, 1, 1)) for year in years for order in USUAL_ORDERS
    )


def _serial(text: str) -> date | None:
    found = re.fullmatch(r"(\d{5})(?:\.0)?", text)
    return _SERIAL_ZERO + timedelta(int(found[1])) if found and int(found[1]) in _SERIALS else None


def _text(cell: object) -> str:
    value = cell.value if isinstance(cell, Formatted) else cell
    return f"{value:.15g}" if isinstance(value, float) else str(value)


def _texts(cells: Iterable[object]) -> Iterator[str]:
    for cell in dict.fromkeys(cell for cell in cells if isinstance(cell, str)):
        for span in spans_in(cell):
            yield from span
