"""Tell a row of totals from a buyer or product."""

import math
import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from perishlot.tables.table import Table

_TOTAL = re.compile(
    r"(grand |sub-?)?(total[es]?|sum(me|ma|a)?|gesamt|totaal|razem|итого|合计|合計):?",
    re.IGNORECASE,
)


def without_totals(table: Table, values: Mapping[str, Sequence[Any]]) -> list[int]:
    """The rows, but for those named like a total that also sum a column of the rows above."""
    rows: list[int] = []
    overall, since = dict.fromkeys(values, 0.0), 0
    for row, name in enumerate(values["name"]):
        if rows and isinstance(name, str) and _TOTAL.fullmatch(name):
            is_total = False
            for field, column in values.items():
                part = sum(_amount(column[above]) for above in rows[since:])
                overall[field] += part
                own = _amount(column[row])
                is_total |= own > 0 and any(
                    math.isclose(own, total, rel_tol=1e-3) for total in (part, overall[field])
                )
            since = len(rows)
            if is_total:
                table.warn(f"{table.place(row, None)}: left out, as it totals the rows above")
                continue
        rows.append(row)
    return rows


def without_named_totals(table: Table, place: int, known: Collection[str]) -> Table:
    """For a column whose names are `known`: there, any other name like Total is one."""
    cells = table.columns[place]
    names = {cell for cell in cells if isinstance(cell, str)}.difference(known)
    if not (totals := set(filter(_TOTAL.fullmatch, names))):
        return table
    are_totals = [isinstance(cell, str) and cell in totals for cell in cells]
    table.warn(f"{table.place(are_totals.index(True), None)}: left out, as a row of totals")
    return table.only([row for row, is_total in enumerate(are_totals) if not is_total])


def _amount(value: object) -> float:
    return float(value) if isinstance(value, int | float) and abs(value) < 1e100 else 0.0
