"""Read a table from a file, a list of records or a DataFrame."""

import os
import re
from collections.abc import Mapping
from typing import TypeVar

from perishlot.base.errors import InputError
from perishlot.base.fields import Fields
from perishlot.base.files.decoding import decode
from perishlot.base.files.reading import FilePath, naming, read_bytes
from perishlot.tables.files.delimited import find_separator, split_rows
from perishlot.tables.files.grid import table_in
from perishlot.tables.files.merges import Grid
from perishlot.tables.headings import Headings
from perishlot.tables.options import TableOptions
from perishlot.tables.records import table_in_memory
from perishlot.tables.rows import rows_of
from perishlot.tables.table import Table

Row = TypeVar("Row", bound=Fields)

_ZIP = b"PK\x03\x04"
_COMPOUND_FILE = b"\xd0\xcf\x11\xe0"
# Many programs export HTML or XML under the name of a workbook.
_MARKUP = re.compile(r"""\s*+(?:<(?:\?xml|!doctype|html|table)\b|\[?\s*+\{\s*+")""", re.IGNORECASE)


def read_rows(
    source: object,
    field: str,
    record: type[Row],
    time_unit: str,
    options: TableOptions,
    preset: Mapping[str, object] | None = None,
) -> tuple[Row, ...]:
    """The table that is called `field`, such as "buyers", with each row validated as a `record`.

    The fields in `preset` have that value in every row, and need no column.
    """
    headings = Headings(record, options.columns, options.ignore, preset)
    if isinstance(source, str | os.PathLike):
        table = _table_in_file(source, field, headings, options)
    else:
        table = table_in_memory(source, field)
    return rows_of(table, record, time_unit, headings, options.decimal)


def _table_in_file(path: FilePath, field: str, headings: Headings, options: TableOptions) -> Table:
    """The content tells a workbook from text, as exports often carry the wrong extension."""
    with naming(path):
        content = read_bytes(path)
        if content.startswith(_COMPOUND_FILE):
            raise InputError("is an old xls workbook or has a password; save it as xlsx or CSV")
        if not content.startswith(_ZIP):
            text = decode(content, path, options.encoding)
            if _MARKUP.match(text):
                raise InputError("holds HTML, XML or JSON, not a table; save it as xlsx or CSV")
            separator = options.separator or find_separator(text, headings)
            return table_in(Grid(split_rows(text, separator)), headings, str(path), separator)
        from perishlot.tables.files.workbook import Workbook

        sheet, grid = Workbook(content).find(options.sheet, headings, field)
    source = f"{path}, sheet {sheet}"
    with naming(source):
        return table_in(grid, headings, source)
