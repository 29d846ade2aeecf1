"""A table before its headings and cells are understood."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace

from perishlot.base.errors import InputError, PerishlotWarning
from perishlot.base.validation import excerpt, printable


@dataclass(frozen=True, kw_only=True)
class Table:
    """Columns of cells under their headings. An empty cell is "", and text has no padding."""

    source: str
    """What messages call the table."""
    headings: Sequence[str]
    columns: Sequence[Sequence[object]]
    row_numbers: Sequence[int]
    """Each row's number as its author sees it."""
    title: str = ""
    """All the text above the header."""
    overheads: Sequence[str] = ()
    """The text above each heading, if there is a row above them."""
    point_is_usual: bool = False
    """Whether this kind of table has decimal points as a rule, as comma-separated files do."""

    def place(self, row: int | None, column: int | None) -> str:
        parts = [] if row is None else [f"row {self.row_numbers[row]}"]
        if column is not None:
            parts.append(f"column {excerpt(self.headings[column]) or column + 1}")
        return ", ".join(parts)

    def only(self, rows: Sequence[int]) -> "Table":
        """The same table with these rows alone."""
        if len(rows) == len(self.row_numbers):
            return self
        return replace(
            self,
            columns=[[cells[row] for row in rows] for cells in self.columns],
            row_numbers=[self.row_numbers[row] for row in rows],
        )

    def without_empty_rows(self, places: Sequence[int]) -> "Table":
        """Without the rows that have nothing in these columns."""
        empty: Sequence[int] = range(len(self.row_numbers))
        for cells in (self.columns[place] for place in places):
            empty = [row for row in empty if cells[row] == ""]
        gone = set(empty)
        return self.only([row for row in range(len(self.row_numbers)) if row not in gone])

    def error(self, *lines: str) -> InputError:
        return InputError("\n".join(printable(f"{self.source}: {line}") for line in lines))

    def warn(self, message: str) -> None:
        warnings.warn(printable(f"{self.source}: {message}"), PerishlotWarning, stacklevel=2)
