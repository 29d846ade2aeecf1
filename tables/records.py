"""A list of records or a DataFrame as a table. No DataFrame library is imported."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from datetime import timedelta
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np
from pydantic import BaseModel

from perishlot.base.errors import InputError
from perishlot.base.extras import EXTRA
from perishlot.base.values import plain
from perishlot.tables.table import Table


def table_in_memory(rows: Any, source: str) -> Table:
    """The table in a pandas or Polars DataFrame, an Arrow table, or any iterable of records."""
    if hasattr(rows, "iloc") and hasattr(rows, "columns"):
        headings, columns = _from_pandas(rows)
    else:
        for method in ("to_dicts", "to_pylist"):
            if hasattr(rows, method):
                rows = getattr(rows, method)()
        headings, columns = _from_records(rows, source)
    headings, columns = _with_extras_apart(headings, columns)
    return Table(
        source=source,
        headings=[str(heading).strip() for heading in headings],
        columns=[[plain_cell(cell) for cell in column] for column in columns],
        row_numbers=range(1, len(columns[0]) + 1 if columns else 1),
        point_is_usual=True,
    )


def _with_extras_apart(
    headings: list[object], columns: list[list[object]]
) -> tuple[list[object], list[list[object]]]:
    """Rows that came from an instance hold their extra values in one cell."""
    place = next((at for at, each in enumerate(headings) if str(each) == EXTRA), None)
    if place is None:
        return headings, columns
    cells: list[Any] = [
        it if isinstance(it, Mapping) else plain_cell(it) or {} for it in columns[place]
    ]
    if not all(isinstance(cell, Mapping) for cell in cells):
        return headings, columns
    names = list({name: None for cell in cells for name in cell})
    return (
        [*headings[:place], *headings[place + 1 :], *(f"{EXTRA}.{name}" for name in names)],
        [
            *columns[:place],
            *columns[place + 1 :],
            *([it.get(name) for it in cells] for name in names),
        ],
    )


def plain_cell(cell: object) -> object:
    """A cell as a built-in value, and "" for every way of saying that it is missing."""
    if isinstance(cell, np.datetime64 | np.timedelta64) and np.isnat(cell):
        return ""
    cell = cell.tolist() if isinstance(cell, np.ndarray) else plain(cell)
    if isinstance(cell, Decimal | Fraction):
        with suppress(ValueError, OverflowError):
            cell = float(cell)
    if isinstance(cell, float):
        return "" if cell != cell else cell
    if isinstance(cell, str):
        return cell.strip()
    if cell is None or type(cell).__name__ in ("NAType", "NaTType"):
        return ""
    return f"{cell / timedelta(days=1):.16e} days" if isinstance(cell, timedelta) else cell


def _from_pandas(frame: Any) -> tuple[list[object], list[list[object]]]:
    headings = list(frame.columns)
    columns = [frame.iloc[:, place].tolist() for place in range(len(headings))]
    for level, label in enumerate(frame.index.names):
        values = frame.index.get_level_values(level).tolist()
        if label is None and values and isinstance(values[0], str):
            label = "name"
        if label is not None and str(label).lower() not in map(str.lower, map(str, headings)):
            headings.append(label)
            columns.append(values)
    return headings, columns


def _from_records(rows: object, source: str) -> tuple[list[object], list[list[object]]]:
    if not isinstance(rows, Iterable) or isinstance(rows, str | bytes | Mapping):
        raise InputError(
            f"{source}: should be a list of records or a DataFrame, not {rows!r:.60}; "
            "perishlot.load reads one from a file"
        )
    records = [_record(row, f"{source}: row {number}") for number, row in enumerate(rows, 1)]
    headings = list({key: None for record in records for key in record})
    return headings, [[record.get(key) for record in records] for key in headings]


def _record(row: Any, place: str) -> Mapping[object, object]:
    if isinstance(row, BaseModel):
        row = {key: value for key, value in row if value is not None}
    elif hasattr(row, "_asdict"):
        row = row._asdict()
    elif hasattr(row, "iloc") and row.ndim == 1:
        row = row.to_dict()
    if not isinstance(row, Mapping):
        raise InputError(f"{place}: should be a table of keys and values, not {row!r:.60}")
    # This is where csv.DictReader puts the cells that have no heading.
    if any(row.get(None) or ()):
        raise InputError(f"{place}: has more cells than there are headings")
    return row
