"""Turn a table into validated buyers or products, placing each mistake at its row and column."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date, time
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from perishlot.formulations.mistakes import excerpt, explain
from perishlot.formulations.tables.headings import Column, Headings
from perishlot.formulations.tables.kinds import kind_of, read_note
from perishlot.formulations.tables.numbers import NumberReader
from perishlot.formulations.tables.table import Table
from perishlot.formulations.units import times_in

_Record = TypeVar("_Record", bound=BaseModel)

_MOST_SHOWN = 10
_NO_VALUE = frozenset({"-", "--", "\u2013", "\u2014", "n/a", "na", "nan", "none", "null"})
_FLAGS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
_TOTAL = re.compile(
    r"(grand |sub-?)?(total[es]?|sum(me|ma|a)?|gesamt|totaal|razem|итого|合计|合計):?",
    re.IGNORECASE,
)


def rows_of(
    table: Table,
    record: type[_Record],
    time_unit: str,
    headings: Headings | None = None,
    decimal: str | None = None,
) -> tuple[_Record, ...]:
    """One `record` for each row that holds one."""
    if not table.row_numbers:
        raise table.error("has no rows of values")
    columns = (headings or Headings(record)).match(table)
    table = _without_empty_rows(table, columns)
    values = _read_columns(table, columns, record, time_unit, decimal)
    rows = _without_totals(table, values)
    if not rows:
        raise table.error("has no rows of values")
    with times_in(time_unit):
        records = _validate(table, columns, record, values, rows)
    _check_names(table, columns["name"].place, values["name"], rows)
    _warn_of_defaults(table, columns, record, values, rows)
    return records


def _without_empty_rows(table: Table, columns: Mapping[str, Column]) -> Table:
    used = [table.columns[column.place] for column in columns.values()]
    names = table.columns[columns["name"].place]
    kept = [
        row
        for row, name in enumerate(names)
        if not _is_empty(name) or not all(_is_empty(cells[row]) for cells in used)
    ]
    if len(kept) == len(names):
        return table
    return replace(
        table,
        columns=[[cells[row] for row in kept] for cells in table.columns],
        row_numbers=[table.row_numbers[row] for row in kept],
    )


def _read_columns(
    table: Table,
    columns: Mapping[str, Column],
    record: type[BaseModel],
    time_unit: str,
    decimal: str | None,
) -> dict[str, list[Any]]:
    kinds = {field: kind_of(record.model_fields[field]) for field in columns}
    numeric = [field for field, kind in kinds.items() if kind in ("number", "time")]
    numbers = NumberReader(table, [columns[field].place for field in numeric], decimal)
    values: dict[str, list[Any]] = {}
    for field, (place, note, chosen) in columns.items():
        cells = table.columns[place]
        if kinds[field] == "text":
            values[field] = [_as_text(cell) for cell in cells]
        elif kinds[field] == "flag":
            values[field] = [_FLAGS.get(str(_as_text(cell)).lower(), cell) for cell in cells]
        else:
            understood = read_note(note, kinds[field], time_unit)
            if understood is None and not chosen:
                raise table.error(
                    f"{table.place(None, place)}: values are taken as they stand, with rates per "
                    f"{time_unit}. Convert them and remove the note from the heading, or if they "
                    f'need no conversion give --column "{excerpt(table.headings[place])}={field}"'
                )
            unit, currency = understood or ("", None)
            if currency:
                numbers.note_currency(currency, None, place)
            values[field] = numbers.read(place, unit)
        if record.model_fields[field].default is None:
            values[field] = [
                "" if isinstance(value, str) and value.lower() in _NO_VALUE else value
                for value in values[field]
            ]
    return values


def _as_text(cell: object) -> object:
    """A name as it was typed, though a spreadsheet took it for a number or a date."""
    if isinstance(cell, str):
        # ="007" is how exports keep a spreadsheet from dropping the zeros.
        text = cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell
        # A no-break space looks like any other, so nobody would type one in --set.
        return text.replace("\u00a0", " ")
    if isinstance(cell, float) and cell.is_integer():
        return f"{cell:.0f}"
    return str(cell) if isinstance(cell, int | float | date | time) else cell


def _is_empty(cell: object) -> bool:
    return isinstance(cell, str) and not cell


def _without_totals(table: Table, values: Mapping[str, Sequence[Any]]) -> list[int]:
    """The rows, but for those named like a total that also sum a column of the rows above."""
    rows: list[int] = []
    overall, since = dict.fromkeys(values, 0.0), 0
    for row, name in enumerate(values["name"]):
        if rows and isinstance(name, str) and _TOTAL.fullmatch(name):
            is_total = False
            for field, column in values.items():
                part = sum(_amount(column[above]) for above in rows[since:])
                overall[field] += part
                own = _amount(column[row])
                is_total |= own > 0 and any(
                    math.isclose(own, total, rel_tol=1e-3) for total in (part, overall[field])
                )
            since = len(rows)
            if is_total:
                table.warn(f"{table.place(row, None)}: left out, as it totals the rows above")
                continue
        rows.append(row)
    return rows


def _amount(value: object) -> float:
    return float(value) if isinstance(value, int | float) and abs(value) < 1e100 else 0.0


def _validate(
    table: Table,
    columns: Mapping[str, Column],
    record: type[_Record],
    values: Mapping[str, Sequence[Any]],
    rows: Sequence[int],
) -> tuple[_Record, ...]:
    records: list[_Record] = []
    mistakes: list[str] = []
    for row in rows:
        given = {
            field: value
            for field, column in values.items()
            if type(value := column[row]) is not str or value
        }
        try:
            records.append(record.model_validate(given))
        except ValidationError as error:
            for where, cause in explain(error, record, given).mistakes:
                field = str(where[0]) if where else ""
                place = columns[field].place if field in columns else None
                if place is not None and field not in given:
                    cause = "is empty, and needs a value"
                elif isinstance(given.get(field), date | time):
                    cause = f"is the date or time {given[field]}; retype it in a number cell"
                mistakes.append(f"{table.place(row, place)}: {cause}")
            if len(mistakes) > _MOST_SHOWN:
                raise table.error(*mistakes[:_MOST_SHOWN], "and more") from None
    if mistakes:
        raise table.error(*mistakes)
    return tuple(records)


def _check_names(table: Table, place: int, names: Sequence[str], rows: Sequence[int]) -> None:
    first: dict[str, int] = {}
    for row in rows:
        if first.setdefault(names[row], row) != row:
            raise table.error(
                f"{table.place(row, place)}: more than one row is named {names[row]!r:.60}; "
                f"the first is {table.place(first[names[row]], None)}"
            )


def _warn_of_defaults(
    table: Table,
    columns: Mapping[str, Column],
    record: type[BaseModel],
    values: Mapping[str, Sequence[Any]],
    rows: Sequence[int],
) -> None:
    """A gap in a column that is otherwise filled may be an oversight, unless it lifts a limit."""
    for field, column in values.items():
        expected = record.model_fields[field]
        if expected.is_required() or expected.default is None:
            continue
        empty = [row for row in rows if _is_empty(column[row])]
        if 0 < len(empty) < len(rows):
            others = f", as in {len(empty) - 1:,} more" if len(empty) > 1 else ""
            place = table.place(empty[0], columns[field].place)
            table.warn(f"{place}: is empty, and taken as {expected.default}{others}")
