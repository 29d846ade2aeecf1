"""Load a user's own plan: from tables by name, from its keys, or from a saved result."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path

from perishlot._reading.load import given_options
from perishlot._reading.saved import load_policy
from perishlot._reading.sources import refuse_untaken
from perishlot.base.errors import InputError
from perishlot.base.files.reading import FilePath, naming
from perishlot.formulations.common.instance import Instance, Policy
from perishlot.formulations.registry import formulation_of
from perishlot.tables.options import TABLE_SUFFIXES, TableOptions, is_book


def load_plan(
    path: FilePath,
    instance: Instance,
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    dates: str | None = None,
    separator: str | None = None,
    sheet: str | int | None = None,
    columns: Mapping[str, str] | None = None,
    ignore: Iterable[str] | None = None,
) -> Policy:
    """Read a plan of your own for an instance, as a policy for `evaluate` or `compare`.

    It is a CSV, TSV or xlsx file that goes by the names of the rows, a policy's keys in JSON or
    TOML, or a saved result. The options are those of `load`.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"should be the path of a plan, not {path!r:.60}")
    options = given_options(
        encoding=encoding,
        decimal=decimal,
        dates=dates,
        separator=separator,
        sheet=sheet,
        columns=columns,
        ignore=ignore,
    )
    return read_plan(path, instance, options, set())


def is_table_file(path: FilePath) -> bool:
    return Path(path).suffix.lower() in TABLE_SUFFIXES or is_book(path)


def read_plan(path: FilePath, instance: Instance, options: TableOptions, taken: set[str]) -> Policy:
    """`taken` are the headings in `options.columns` that the instance's tables had."""
    formulation = formulation_of(instance)
    if is_table_file(path):
        from perishlot.formulations.common.plan_tables import PlanTables

        keys: Policy | Mapping[str, object] = formulation.plan_in(
            instance, PlanTables(path, options, taken)
        )
        refuse_untaken(options, taken)
    else:
        keys = load_policy(path, instance, encoding=options.encoding)
    with naming(path):
        policy: Policy = formulation.accept(instance, keys)
    return policy
