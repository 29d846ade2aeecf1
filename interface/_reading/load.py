"""Load an instance from a file, a bundled name or a mapping, with its rows from a table."""

import gc
import os
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from typing import Any

from perishlot._reading.documents import read_document
from perishlot.base.errors import InputError, suggestion
from perishlot.base.files.reading import FilePath, naming
from perishlot.base.files.sizes import MOST_ROWS
from perishlot.base.files.writing import note_input
from perishlot.base.units import unit_in
from perishlot.base.validation import excerpt
from perishlot.data.examples import example_names, example_text
from perishlot.formulations.common.instance import Instance
from perishlot.formulations.common.labels import is_labelled
from perishlot.formulations.common.overrides import apply_overrides
from perishlot.formulations.registry import instance_from, instance_type
from perishlot.tables.options import TableFile, TableOptions


def load(
    source: FilePath | Mapping[str, Any],
    overrides: Mapping[str, object] | None = None,
    *,
    buyers: object = None,
    products: object = None,
    encoding: str | None = None,
    decimal: str | None = None,
    separator: str | None = None,
    sheet: str | int | None = None,
    columns: Mapping[str, str] | None = None,
    ignore: Iterable[str] | None = None,
) -> Instance:
    """Read a TOML or JSON file, a bundled example or a mapping, and set `overrides` by dotted key.

    `buyers` or `products` replaces the rows with a table: the path of a CSV, TSV or xlsx file, a
    list of records, or a DataFrame. The other options settle what a table leaves in doubt:
    the `encoding` of any file that is not Unicode, the `decimal` mark, the `separator` of cells,
    a workbook's `sheet`, the field that each of `columns` holds by heading, and the headings of
    columns to `ignore`.

    >>> row = {"Name": "Deli", "Demand Rate": "1 200", "Ordering Cost": "€25,50"}
    >>> row |= {"Holding Cost": 2, "Deterioration Cost": 12, "Max Interval": "73 days"}
    >>> deli = load("wong-s1", {"vendor.setup_cost": 900}, buyers=[row]).buyers[0]
    >>> deli.demand_rate, deli.ordering_cost, deli.max_interval
    (1200.0, 25.5, 0.2)
    """
    options = {
        "encoding": encoding,
        "decimal": decimal,
        "separator": separator,
        "sheet": sheet,
        "columns": columns,
        "ignore": [ignore] if isinstance(ignore, str) else ignore,
    }
    return read_instance(source, overrides, {"buyers": buyers, "products": products}, options)


@contextmanager
def _without_collection() -> Iterator[None]:
    """Rows form no cycles, and searching them for some would take a third of the time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@_without_collection()
def read_instance(
    source: FilePath | Mapping[str, Any],
    overrides: Mapping[str, object] | None = None,
    tables: Mapping[str, object] | None = None,
    options: Mapping[str, object] | None = None,
) -> Instance:
    """`load`, with its `tables` by field and its `options` by name. None is no table or option."""
    if not isinstance(source, str | os.PathLike | Mapping):
        raise InputError(f"should be a path, an example's name or a mapping, not {source!r:.60}")
    if not isinstance(overrides, Mapping | None):
        raise InputError(f"overrides: should map dotted keys to values, not {overrides!r:.60}")
    overrides = overrides or {}
    chosen = TableOptions(**_given(options))
    with _naming(source):
        data, folder = _read_source(source, chosen.encoding)
        head = {key: overrides[key] for key in ("format", "model") if key in overrides}
        model = instance_type(apply_overrides(data, head))
        field = model.member_field or ""
        # A row can be addressed by name only once the table has been read.
        in_rows = {key: value for key, value in overrides.items() if _is_under(key, field)}
        data = apply_overrides(data, {k: v for k, v in overrides.items() if k not in in_rows})
        table = _given_table(model, _given(tables))
        rows, own = data.get(field), folder is not None and field not in overrides
        if isinstance(rows, list) and len(rows) > MOST_ROWS:
            raise InputError(f"{field}: has more rows than the limit of {MOST_ROWS:,}")
        if table is None and isinstance(rows, str | os.PathLike | Mapping):
            table, chosen = _named_table(rows, field, folder if folder and own else Path(), chosen)
        elif table is None and not own and model.is_table(rows):
            table = rows
        if table is None and (unused := chosen.model_fields_set - {"encoding"}):
            raise InputError(f"{min(unused)}: is an option for a table, but no table is read")
    if table is not None:
        from perishlot.tables.source import Source

        if isinstance(table, str | os.PathLike):
            _note(table)
        preset = {
            key.removeprefix(f"{field}.*."): value
            for key, value in in_rows.items()
            if key.startswith(f"{field}.*.") and value is not None and not is_labelled(value)
        }
        members = Source(table, field, chosen, preset).rows(model.member_type(), unit_in(data))
        data[field] = [row.model_dump(exclude_none=True) for row in members] if in_rows else members
    with _naming(source):
        return instance_from(apply_overrides(data, in_rows))


def _read_source(
    source: FilePath | Mapping[str, Any], encoding: str | None
) -> tuple[dict[str, Any], Path | None]:
    """The plain data, and its folder if it comes from a file."""
    if isinstance(source, Mapping):
        return {key: value for key, value in source.items() if key != "$schema"}, None
    # Unlike Path's methods, these never raise.
    exists, is_file = os.path.exists(source), os.path.isfile(source)  # noqa: PTH110, PTH113
    if not is_file and str(source) in example_names():
        return tomllib.loads(example_text(str(source))), None
    if not exists:
        hint = suggestion(excerpt(str(source)), example_names())
        raise InputError(
            "no such file" if Path(source).suffix else f"no such file or example; {hint}"
        )
    _note(source)
    data = read_document(source, encoding, is_instance=True)
    if "results" in data or {"instance", "policy"} <= data.keys():
        raise InputError("is a saved result, not an instance; --policy and load_result take one")
    return data, Path(source).parent


def _given_table(model: type[Instance], tables: Mapping[str, object]) -> object:
    if wrong := tables.keys() - {model.member_field}:
        instead = f"; give {model.member_field}" if model.member_field else ""
        raise InputError(f"{min(wrong)}: this model has no {min(wrong)}{instead}")
    return tables.get(model.member_field or "")


def _named_table(
    entry: FilePath | Mapping[str, Any], field: str, folder: Path, chosen: TableOptions
) -> tuple[Path, TableOptions]:
    """The table that an instance names, and its options. The caller's take precedence."""
    if not isinstance(entry, Mapping):
        entry = {"file": os.fspath(entry)}
    if "file" not in entry:
        raise InputError(f"{field}: should be a list of rows, [[{field}]] in TOML, or name a file")
    with naming(field):
        options = {str(key): value for key, value in entry.items()}
        named = TableFile(**options | chosen.model_dump(exclude_unset=True))
        # An instance that was written on Windows should open anywhere.
        path = folder / named.file.replace("\\", "/")
        if not os.path.isfile(path):  # noqa: PTH113
            raise InputError(f"there is no file {path}")
    return path, named


def _note(path: FilePath) -> None:
    if "\0" not in str(path):
        note_input(path)


def _naming(source: object) -> AbstractContextManager[None]:
    return nullcontext() if isinstance(source, Mapping) else naming(source)


def _given(values: Mapping[str, Any] | None) -> dict[str, Any]:
    return {key: value for key, value in (values or {}).items() if value is not None}


def _is_under(key: object, field: str) -> bool:
    return isinstance(key, str) and key.startswith(f"{field}.")
