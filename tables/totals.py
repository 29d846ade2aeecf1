"""Tell a row of totals from a buyer or product."""

import math
import re
from collections.abc import Mapping, Sequence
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


def _amount(value: object) -> float:
    return float(value) if isinstance(value, int | float) and abs(value) < 1e100 else 0.0
