"""Load a user's own plan: from tables by name, from its keys, or from a saved result."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path

from perishlot._reading.load import given_options
from perishlot._reading.saved import load_policy
from perishlot._reading.sources import refuse_untaken
from perishlot.base.files.reading import FilePath, naming
from perishlot.formulations.common.instance import Flags, Instance, Policy
from perishlot.formulations.registry import formulation_of
from perishlot.solvers.checking.assessment import assess
from perishlot.solvers.deadline import Deadline
from perishlot.solvers.problem import DEFAULT_TIME_LIMIT
from perishlot.solvers.registry import planner_for_days
from perishlot.tables.options import TABLE_SUFFIXES, TableOptions, is_book


def load_plan(
    plan: object,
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

    It is a table that goes by the names of the rows, in CSV, TSV, xlsx or a DataFrame; a policy's
    keys in JSON or TOML; or a saved result. The options are those of `load`.
    """
    options = given_options(
        encoding=encoding,
        decimal=decimal,
        dates=dates,
        separator=separator,
        sheet=sheet,
        columns=columns,
        ignore=ignore,
    )
    return read_plan(plan, instance, options, set())


def is_table_file(path: FilePath) -> bool:
    return Path(path).suffix.lower() in TABLE_SUFFIXES or is_book(path)


def read_plan(plan: object, instance: Instance, options: TableOptions, taken: set[str]) -> Policy:
    """`taken` are the headings in `options.columns` that the instance's tables had."""
    from perishlot.formulations.common.plan_tables import OwnPlan, PlanTables

    formulation = formulation_of(instance)
    is_path = isinstance(plan, str | os.PathLike)
    if isinstance(plan, str | os.PathLike) and not is_table_file(plan):
        own = OwnPlan(dict(load_policy(plan, instance, encoding=options.encoding)))
    else:
        tables, read = PlanTables(plan, options, taken), formulation.read_plan
        own = (
            read(instance, tables)
            if read
            else OwnPlan(tables.keys_of(formulation.policy, instance))
        )
        refuse_untaken(options, taken)
    with naming(plan if is_path else "plan"):
        policy: Policy = formulation.accept(instance, own.values)
    return policy if own.days is None else _best_for_days(instance, own.days, policy)


def _best_for_days(instance: Instance, days: Flags, by_rule: Policy) -> Policy:
    """Batches and lots that the user never chose should not count against the user's days."""
    planner = planner_for_days(instance.model)
    found = planner(instance, days, Deadline(DEFAULT_TIME_LIMIT)) if planner else None
    assessed = [assess(instance, policy) for policy in (by_rule, found) if policy is not None]
    return min(assessed, key=lambda each: (not each.feasible, each.objective)).policy
