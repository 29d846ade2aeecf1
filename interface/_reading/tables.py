"""Read buyers or products from a file, a list of records or a DataFrame."""

import os
import re

from perishlot._reading.decoding import decode
from perishlot._reading.delimited import find_separator, split_rows
from perishlot._reading.files import FilePath, naming, read_bytes
from perishlot._reading.grid import table_in
from perishlot._reading.options import TableOptions
from perishlot.formulations.errors import InputError
from perishlot.formulations.instance import Instance, Member
from perishlot.formulations.tables.headings import Headings
from perishlot.formulations.tables.records import table_in_memory
from perishlot.formulations.tables.rows import rows_of
from perishlot.formulations.tables.table import Table

_ZIP = b"PK\x03\x04"
_COMPOUND_FILE = b"\xd0\xcf\x11\xe0"
# Many programs export HTML or XML under the name of a workbook.
_MARKUP = re.compile(r"""\s*+(?:<(?:\?xml|!doctype|html|table)\b|\[?\s*+\{\s*+")""", re.IGNORECASE)


def read_members(
    source: object, model: type[Instance], time_unit: str, options: TableOptions
) -> tuple[Member, ...]:
    """The validated rows of an instance of `model`."""
    field, member = str(model.member_field), model.member_type()
    headings = Headings(member, options.columns, options.ignore)
    if isinstance(source, str | os.PathLike):
        table = _table_in_file(source, field, headings, options)
    else:
        table = table_in_memory(source, field)
    return rows_of(table, member, time_unit, headings, options.decimal)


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
            return table_in(split_rows(text, separator), headings, str(path), separator)
        from perishlot._reading.workbook import read_sheet

        sheet, rows = read_sheet(content, options.sheet, headings, field)
    source = f"{path}, sheet {sheet}"
    with naming(source):
        return table_in(rows, headings, source)
