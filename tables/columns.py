"""Read each column of a table as its field takes it: as text, flags, times or other numbers."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import date, time
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from perishlot.base.fields import LARGEST
from perishlot.base.units import DAYS_IN, LONGEST_IN_DAYS, read_time
from perishlot.tables.cells import Faulty, Formatted
from perishlot.tables.headings import Column
from perishlot.tables.measures import Target, measure_in_heading
from perishlot.tables.number_columns import NumberReader
from perishlot.tables.table import Table

_Kind = Literal["text", "flag", "time", "number"]

_NO_VALUE = frozenset({"-", "--", "\u2013", "\u2014", "n/a", "na", "nan", "none", "null"})
_FLAGS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


def read_columns(
    table: Table,
    columns: Mapping[str, Column],
    record: type[BaseModel],
    time_unit: str,
    decimal: str | None,
) -> dict[str, list[Any]]:
    """The values of each field, with "" for none. What fits no field is left for it to refuse."""
    kinds = {field: _kind_of(record.model_fields[field]) for field in columns}
    numeric = [field for field, kind in kinds.items() if kind in ("number", "time")]
    numbers = NumberReader(table, [columns[field].place for field in numeric], decimal)
    values: dict[str, list[Any]] = {}
    for field, column in columns.items():
        kind, cells = kinds[field], table.columns[column.place]
        refuse_faults(table, column.place)
        if kind == "text":
            values[field] = [_as_text(cell) for cell in cells]
        elif kind == "flag":
            values[field] = [_FLAGS.get(str(_as_text(cell)).lower(), cell) for cell in cells]
        else:
            target = Target(field, time_unit, is_time=kind == "time")
            usual = measure_in_heading(table, column, target)
            values[field] = numbers.read(column.place, target, usual)
        if record.model_fields[field].default is None:
            values[field] = [
                "" if isinstance(value, str) and value.lower() in _NO_VALUE else value
                for value in values[field]
            ]
        if kind == "time":
            _warn_of_bare_times(table, column.place, values[field], time_unit)
    return values


def _kind_of(field: FieldInfo) -> _Kind:
    parts = list(_parts(field.rebuild_annotation()))
    if any(getattr(part, "func", None) is read_time for part in parts):
        return "time"
    if float in parts or int in parts:
        return "number"
    return "flag" if bool in parts else "text"


def _parts(annotation: object) -> Iterator[object]:
    yield annotation
    if get_origin(annotation) is not Literal:
        for argument in get_args(annotation):
            yield from _parts(argument)


def _as_text(cell: object) -> object:
    """A name as it was typed, though a spreadsheet took it for a number or a date."""
    if isinstance(cell, str):
        # ="007" is how exports keep a spreadsheet from dropping the zeros.
        text = cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell
        # A no-break space looks like any other, so nobody would type one in --set.
        return text.replace("\u00a0", " ")
    if isinstance(cell, float) and cell.is_integer():
        return f"{cell:.0f}"
    return str(cell) if isinstance(cell, int | float | date | time | Formatted) else cell


def refuse_faults(table: Table, place: int) -> None:
    """Otherwise #REF! would pass for a name."""
    cells = table.columns[place]
    if Faulty in set(map(type, cells)):
        row, cell = next((row, cell) for row, cell in enumerate(cells) if isinstance(cell, Faulty))
        raise table.error(f"{table.place(row, place)}: {cell.cause}")


def _warn_of_bare_times(table: Table, place: int, values: Sequence[Any], time_unit: str) -> None:
    """A 7 beside "14 days", or one that comes to years, was probably meant in days."""
    if time_unit == "day":
        return
    texts = (value for value in values if isinstance(value, str) and value)
    is_mixed = any(not text.endswith(time_unit) for text in texts)
    least = 1 if is_mixed else LONGEST_IN_DAYS / DAYS_IN[time_unit]
    for row, value in enumerate(values):
        if isinstance(value, int | float) and least <= value < LARGEST:
            table.warn(
                f"{table.place(row, place)}: {value:g} has no unit, and is taken as "
                f"{value:g} {time_unit}{'s' * (value != 1)}. Give the unit in the cell, or in the "
                "heading, as in (days)"
            )
            return
