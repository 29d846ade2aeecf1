"""Read the columns that a user keeps beside a row's fields."""

import re
from collections.abc import Mapping
from typing import Any

from pydantic import create_model

from perishlot.tables.columns import read_columns
from perishlot.tables.headings import Column
from perishlot.tables.options import TableOptions
from perishlot.tables.table import Table

_NUMERAL = re.compile(r"[-+\u2212$\u20ac\u00a3 ]*\d[\d.,'\s]*([eE][-+]?\d+)?[%$\u20ac\u00a3 ]*")
_CODE = re.compile(r"0\d+")


def read_extras(
    table: Table, places: Mapping[str, int], options: TableOptions
) -> list[dict[str, Any]]:
    """Each row's values by name. A column holds numbers if most of its cells look like one."""
    columns = {name: _read(table, place, options) for name, place in places.items()}
    return [
        {name: values[row] for name, values in columns.items() if values[row] != ""}
        for row in range(len(table.row_numbers))
    ]


def _read(table: Table, place: int, options: TableOptions) -> list[Any]:
    filled = [cell for cell in table.columns[place] if cell != ""]
    is_numeric = 2 * sum(map(_is_numeral, filled)) > len(filled) and not any(map(_is_code, filled))
    kind: Any = float | None if is_numeric else str | None
    record = create_model("Extra", value=(kind, None))
    column = {"value": Column(place, "", chosen=True)}
    values = read_columns(table, column, record, "year", options)["value"]
    for row, value in enumerate(values if is_numeric else ()):
        if isinstance(value, str) and value:
            raise table.error(f"{table.place(row, place)}: should be a number, as the others are")
    return values


def _is_numeral(cell: object) -> bool:
    if isinstance(cell, str):
        return _NUMERAL.fullmatch(cell) is not None
    return isinstance(cell, int | float)


def _is_code(cell: object) -> bool:
    """Such as the postcode 01234."""
    return isinstance(cell, str) and _CODE.fullmatch(cell) is not None
