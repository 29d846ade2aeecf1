"""Where a table comes from: a file, a sheet of an open workbook, records or a DataFrame."""

import os
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple, TypeVar

from pydantic import BaseModel

from perishlot.base.errors import InputError
from perishlot.base.files.decoding import decode
from perishlot.base.files.reading import FilePath, naming, read_bytes
from perishlot.tables.files.delimited import find_separator, split_rows
from perishlot.tables.files.grid import table_in
from perishlot.tables.files.merges import Grid
from perishlot.tables.headings import Headings
from perishlot.tables.options import ZIP, TableOptions
from perishlot.tables.records import table_in_memory
from perishlot.tables.rows import rows_of
from perishlot.tables.table import Table

if TYPE_CHECKING:
    from perishlot.tables.files.workbook import Workbook

Row = TypeVar("Row", bound=BaseModel)

_COMPOUND_FILE = b"\xd0\xcf\x11\xe0"
# Many programs export HTML or XML under the name of a workbook.
_MARKUP = re.compile(r"""\s*+(?:<(?:\?xml|!doctype|html|table)\b|\[?\s*+\{\s*+")""", re.IGNORECASE)


class Sheet(NamedTuple):
    path: FilePath
    workbook: "Workbook"
    name: str


class Cells(NamedTuple):
    source: str
    """What messages call them."""
    grid: Grid
    separator: str | None = None


@dataclass(frozen=True)
class Source:
    given: object
    name: str
    """What the table is called, such as "buyers"."""
    options: TableOptions = field(default_factory=TableOptions)
    preset: Mapping[str, object] = field(default_factory=dict)
    """Values for every row, whose fields need no column."""
    taken: set[str] | None = None
    """Where several tables share `options.columns`: the headings that some table has had."""

    @property
    def is_file(self) -> bool:
        return isinstance(self.given, str | os.PathLike | Sheet | Cells)

    def rows(self, record: type[Row], time_unit: str) -> tuple[Row, ...]:
        """Each row, validated as a `record`, which has a name."""
        headings = self.headings(record)
        return rows_of(self.table(headings), record, time_unit, headings, self.options)

    def headings(
        self,
        record: type[BaseModel],
        ignore: Iterable[str] = (),
        is_day: Callable[[object], bool] | None = None,
    ) -> Headings:
        columns = {
            heading: field.removeprefix(f"{self.name}.")
            for heading, field in self.options.columns.items()
        }
        chosen = {heading.lower() for heading in columns}
        ignore = (*self.options.ignore, *(each for each in ignore if each.lower() not in chosen))
        return Headings(record, columns, ignore, self.preset, taken=self.taken, is_day=is_day)

    def table(self, headings: Headings) -> Table:
        if isinstance(self.given, Table):
            return self.given
        if not self.is_file:
            return table_in_memory(self.given, self.name)
        source, grid, separator = self.cells(headings)
        with naming(source):
            return table_in(grid, headings, source, separator)

    def cells(self, headings: Headings) -> Cells:
        """Those of a file. Its content tells a workbook from text, whatever its extension."""
        if isinstance(self.given, Cells):
            return self.given
        if isinstance(self.given, Sheet):
            source = f"{self.given.path}, sheet {self.given.name}"
            with naming(source):
                return Cells(source, self.given.workbook.grid(self.given.name))
        path = self.given
        assert isinstance(path, str | os.PathLike)
        with naming(path):
            content = read_table_file(path)
            if content.startswith(ZIP):
                from perishlot.tables.files.workbook import Workbook

                sheet, grid = Workbook(content).find(self.options.sheet, headings, self.name)
                return Cells(f"{path}, sheet {sheet}", grid)
            text = decode(content, path, self.options.encoding)
            if _MARKUP.match(text):
                raise InputError("holds HTML, XML or JSON, not a table; save it as xlsx or CSV")
            separator = self.options.separator or find_separator(text, headings)
            return Cells(str(path), Grid(split_rows(text, separator)), separator)


def read_table_file(path: FilePath) -> bytes:
    content = read_bytes(path)
    if content.startswith(_COMPOUND_FILE):
        raise InputError("is an old xls workbook or has a password; save it as xlsx or CSV")
    return content
