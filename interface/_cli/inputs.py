"""The options that say which instance to work on."""

from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any

import typer

from perishlot._reading.load import read_instance
from perishlot.base.errors import InputError
from perishlot.base.validation import excerpt
from perishlot.formulations.common.instance import Instance
from perishlot.formulations.common.overrides import parse_settings

Settings = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY=VALUE", help="Change a value, such as vendor.setup_cost=900."
    ),
]


def _table_option(flag: str, metavar: str, meaning: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=meaning, rich_help_panel="Tables")


@dataclass(frozen=True)
class Inputs:
    instance: Annotated[str, typer.Argument(help="A TOML or JSON file, or an example's name.")]
    settings: Settings = None
    buyers: Annotated[
        str | None, _table_option("--buyers", "TABLE", "Take the buyers from CSV, TSV or xlsx.")
    ] = None
    products: Annotated[
        str | None, _table_option("--products", "TABLE", "Take the products from CSV, TSV or xlsx.")
    ] = None
    encoding: Annotated[
        str | None,
        _table_option("--encoding", "NAME", "The code page of files that are not Unicode."),
    ] = None
    decimal: Annotated[
        str | None, _table_option("--decimal", "MARK", "The decimal mark: . or ,")
    ] = None
    separator: Annotated[
        str | None, _table_option("--separator", "CHAR", "The character between cells, or tab.")
    ] = None
    sheet: Annotated[
        str | None, _table_option("--sheet", "NAME", "A workbook's sheet, by name or place.")
    ] = None
    columns: Annotated[
        list[str] | None,
        _table_option("--column", "HEADING=FIELD", "Say which field a column holds."),
    ] = None
    ignore: Annotated[
        list[str] | None, _table_option("--ignore-column", "HEADING", "Leave a column out.")
    ] = None

    def load(self) -> Instance:
        return self._instance

    # A pipe can be read only once.
    @cached_property
    def _instance(self) -> Instance:
        tables = {"buyers": self.buyers, "products": self.products}
        options = {
            "encoding": self.encoding,
            "decimal": self.decimal,
            "separator": self.separator,
            "sheet": self.sheet,
            "columns": dict(map(_heading_and_field, self.columns)) if self.columns else None,
            "ignore": self.ignore or None,
        }
        return read_instance(self.instance, parse_settings(self.settings), tables, options)


def _heading_and_field(text: str) -> tuple[str, str]:
    heading, equals, field = text.rpartition("=")
    if not equals:
        raise InputError(f"--column {excerpt(text)}: should be HEADING=FIELD")
    return heading.strip(), field.strip()
