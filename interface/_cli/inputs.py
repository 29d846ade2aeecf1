"""The options that say which instance to work on."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any

import typer

from perishlot._reading.load import given_options, read_instance
from perishlot._reading.sales import Sales
from perishlot.base.errors import InputError
from perishlot.base.files.writing import note_input
from perishlot.base.validation import excerpt
from perishlot.formulations.common.instance import Instance, Policy
from perishlot.formulations.common.overrides import parse_settings
from perishlot.tables.options import TableOptions

Settings = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY=VALUE", help="Change a value, such as vendor.setup_cost=900."
    ),
]


def _table_option(flag: str, metavar: str, meaning: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=meaning, rich_help_panel="Tables")


@dataclass(frozen=True)
class _Tables:
    instance: Annotated[
        str,
        typer.Argument(help="A TOML, JSON or xlsx file, a folder of tables, or an example's name."),
    ]
    settings: Settings = None
    buyers: Annotated[
        str | None, _table_option("--buyers", "TABLE", "Take the buyers from CSV, TSV or xlsx.")
    ] = None
    products: Annotated[
        str | None, _table_option("--products", "TABLE", "Take the products from CSV, TSV or xlsx.")
    ] = None
    demand: Annotated[
        str | None, _table_option("--demand", "TABLE", "Take daily demand from CSV, TSV or xlsx.")
    ] = None
    stock: Annotated[
        str | None,
        _table_option("--stock", "TABLE", "Take the opening stock, and any on the road, likewise."),
    ] = None
    sales: Annotated[
        str | None, _table_option("--sales", "TABLE", "Estimate the demand from past sales.")
    ] = None


@dataclass(frozen=True)
class TableFlags:
    encoding: Annotated[
        str | None,
        _table_option("--encoding", "NAME", "The code page of files that are not Unicode."),
    ] = None
    decimal: Annotated[
        str | None, _table_option("--decimal", "MARK", "The decimal mark: . or ,")
    ] = None
    date_order: Annotated[
        str | None, _table_option("--dates", "ORDER", "The order in 01/03/27: dmy, mdy or ymd.")
    ] = None
    missing: Annotated[
        str | None, _table_option("--missing", "zero", "Take a day with no demand stated as 0.")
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

    def options(self) -> TableOptions:
        return given_options(
            encoding=self.encoding,
            decimal=self.decimal,
            dates=self.date_order,
            missing=self.missing,
            separator=self.separator,
            sheet=self.sheet,
            columns=dict(map(_heading_and_field, self.columns)) if self.columns else None,
            ignore=self.ignore or None,
        )


@dataclass(frozen=True)
class Inputs(TableFlags, _Tables):
    def load(self) -> Instance:
        return self._instance

    def load_with_plan(self, path: Path) -> tuple[Instance, Policy]:
        """The options for tables serve a plan's table too."""
        from perishlot._reading.plans import is_table_file, read_plan

        taken: set[str] = set()
        instance = self._read(taken) if is_table_file(path) else self.load()
        note_input(path)
        return instance, read_plan(path, instance, self.options(), taken)

    # A pipe can be read only once.
    @cached_property
    def _instance(self) -> Instance:
        return self._read(None)

    def _read(self, taken: set[str] | None) -> Instance:
        return self.read(taken, None if self.sales is None else Sales(self.sales))

    def read(self, taken: set[str] | None, sales: Sales | None) -> Instance:
        tables = {name: getattr(self, name) for name in ("buyers", "products", "demand", "stock")}
        settings = parse_settings(self.settings)
        return read_instance(self.instance, settings, tables, self.options(), taken, sales)


def _heading_and_field(text: str) -> tuple[str, str]:
    heading, equals, field = text.rpartition("=")
    if not equals:
        raise InputError(f"--column {excerpt(text)}: should be HEADING=FIELD")
    return heading.strip(), field.strip()
