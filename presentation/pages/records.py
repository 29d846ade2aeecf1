"""What the pages and charts of all studies make of their records."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from perishlot.presentation.page import Column, Style, Table, columns_of
from perishlot.presentation.pages.naming import in_days, kind_of, objective_name, style_of
from perishlot.presentation.spelling import spell
from perishlot.studies.study import Study

_KEYS_BY_STYLE: dict[Style, str] = {
    "state": "status",
    "money": "objective claimed_objective base_objective low_objective high_objective swing "
    "extra_cost objective_without price cost_alone cost_joint gain compensation gain_after saving "
    "cost_after cost_per_unit_avoided marginal_cost_per_unit",
    "share": "gap gap_to_best price_share saving_share",
    "change": "change objective_change",
    "seconds": "seconds",
}
_STYLES = {key: style for style, keys in _KEYS_BY_STYLE.items() for key in keys.split()}
_MOST_MESSAGES = 10

Record = Mapping[str, Any]


def title_of(study: Study) -> str:
    return study.kind.replace("_", " ").replace("-", " ").capitalize()


def objective_label(study: Study) -> str:
    """Such as "cost per year"."""
    return objective_name(study.results[0]) if study.results else "objective"


def grouped(records: Iterable[Record], key: str) -> dict[str, list[Record]]:
    groups = defaultdict(list)
    for record in records:
        groups[record[key]].append(record)
    return groups


def styled_columns(
    records: Sequence[Record], keys: str = "", styles: Mapping[str, Style] | None = None
) -> list[Column]:
    """Columns for keys with spaces between them. `key:heading` gives one another heading."""
    parts = [key.partition(":") for key in keys.split()]
    columns = columns_of(records, {**_STYLES, **(styles or {})}, [key for key, *_ in parts] or None)
    headings = {key: heading for key, _, heading in parts if heading}
    return [replace(column, key=headings.get(column.key, column.key)) for column in columns]


def in_full(study: Study) -> Table:
    styles = {key: style_of(study.results[0].instance, key) for key in study[0] if study.results}
    special = {key: style for key, style in styles.items() if style != "number"}
    return Table("Records", styled_columns(study, styles=special), glance=0)


def messages(records: Iterable[Record], *keys: str) -> list[str]:
    """Why records have no result, each named by its values of `keys`."""
    lines = []
    for record in records:
        if message := record.get("message"):
            name = " ".join(spell(record[key]) for key in keys).strip()
            lines.append(message if f"{name}: " in message else f"{name}: {message}")
    more = len(lines) - _MOST_MESSAGES
    return [*lines[:_MOST_MESSAGES], *([f"{more:,} more are in the records."] * (more > 0))]


def frontier_axis(study: Study) -> tuple[str, Style, list[Record]]:
    """The name and style of a frontier's quantity, and the records with any times in days."""
    quantity, records = study[0]["quantity"], list[Record](study)
    if not study.results:
        return quantity, "number", records
    instance = study.results[0].instance
    if kind_of(instance, quantity) != "time":
        return quantity, style_of(instance, quantity), records
    keys = ("limit", "value")
    records = [
        {**each, **{key: in_days(instance, each[key]) for key in keys if each[key] is not None}}
        for each in records
    ]
    return f"{quantity} in days", "number", records
