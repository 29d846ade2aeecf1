"""How to read a table, where the file itself leaves doubt."""

import codecs
import os
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field, field_validator

from perishlot.base.dates import DateOrder
from perishlot.base.fields import Fields, Name
from perishlot.base.files.reading import FilePath

ZIP = b"PK\x03\x04"
TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx")

_SEPARATORS = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "space": " "}


def is_book(path: FilePath) -> bool:
    """Whether a path holds several tables: it is a folder or, whatever its name, a workbook."""
    # Unlike Path's methods, these never raise. A pipe could not be read a second time.
    if not os.path.isfile(path):  # noqa: PTH113
        return os.path.isdir(path)  # noqa: PTH112
    with suppress(OSError), Path(path).open("rb") as file:
        return file.read(len(ZIP)) == ZIP
    return False


class TableOptions(Fields):
    """What a table's file cannot say for itself."""

    encoding: Name | None = Field(
        default=None, description="The code page of a file that is not Unicode, such as cp1250."
    )
    decimal: Literal[".", ","] | None = Field(default=None, description="The decimal mark.")
    dates: DateOrder | None = Field(
        default=None, description="The order of day, month and year in a date such as 01/03/2027."
    )
    missing: Literal["error", "zero"] | None = Field(
        default=None, description="What a day with no amount is; an error by default."
    )
    separator: str | None = Field(
        default=None, description='The character between cells, or "tab".'
    )
    sheet: Name | Annotated[int, Field(strict=True, ge=1)] | None = Field(
        default=None, description="A workbook's sheet, by name or by place from 1."
    )
    columns: dict[str, str] = Field(
        default_factory=dict, description="The field that a column holds, by its heading."
    )
    ignore: tuple[str, ...] = Field(default=(), description="Headings of columns to leave out.")

    @field_validator("encoding")
    @classmethod
    def _is_known(cls, encoding: str | None) -> str | None:
        try:
            return encoding and codecs.lookup(encoding).name
        except (LookupError, ValueError):
            raise ValueError(f"should be a name such as cp1252, not {encoding!r:.60}") from None

    @field_validator("separator")
    @classmethod
    def _is_one_character(cls, given: str | None) -> str | None:
        separator = given and _SEPARATORS.get(given.lower(), given)
        if separator is not None and (len(separator) != 1 or separator in '"\r\n\0'):
            raise ValueError(f'should be one character, or "tab", not {given!r:.60}')
        return separator


class TableFile(TableOptions):
    """A CSV, TSV or xlsx file that holds the rows, and how to read it."""

    file: str = Field(min_length=1, description="The path, from the instance file's folder.")
