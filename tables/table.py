"""A table before its headings and cells are understood."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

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
    overheads: Sequence[str] = ()
    """The text above each heading, if there is a row above them."""
    point_is_usual: bool = False
    """Whether this kind of table has decimal points as a rule, as comma-separated files do."""

    def place(self, row: int | None, column: int | None) -> str:
        parts = [] if row is None else [f"row {self.row_numbers[row]}"]
        if column is not None:
            parts.append(f"column {excerpt(self.headings[column]) or column + 1}")
        return ", ".join(parts)

    def error(self, *lines: str) -> InputError:
        return InputError("\n".join(printable(f"{self.source}: {line}") for line in lines))

    def warn(self, message: str) -> None:
        warnings.warn(printable(f"{self.source}: {message}"), PerishlotWarning, stacklevel=2)
