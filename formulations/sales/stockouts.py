"""Read the column that says when a shelf was empty: yes or no, a share of the day, or hours."""

import re
from dataclasses import replace

import numpy as np

from perishlot.base.likeness import words_of
from perishlot.formulations.common.instance import Floats
from perishlot.tables.dated import read_amounts
from perishlot.tables.measures import Target
from perishlot.tables.number_columns import NumberReader
from perishlot.tables.table import Table

STOCKOUT = re.compile(r"\b(?:stock ?outs?|out ?of ?stock|sold ?out|oos)\b")

_OPENING_HOURS = 12
_WORDS = {
    **dict.fromkeys(("true", "yes", "y", "x"), 1.0),
    **dict.fromkeys(("false", "no", "n"), 0.0),
}


def shares_out_of_stock(table: Table, place: int, numbers: NumberReader) -> Floats:
    """Each row's share of its day. A heading with "hours" may give those of opening, as in 6-22."""
    columns = list(table.columns)
    meanings = {cell: _WORDS.get(str(cell).lower(), cell) for cell in set(map(str, columns[place]))}
    if any(isinstance(meaning, float) for meaning in meanings.values()):
        columns[place] = [_WORDS.get(str(cell).lower(), cell) for cell in columns[place]]
        table = replace(table, columns=columns)
        numbers = NumberReader(table, [place], None)
    amounts = read_amounts(numbers, table, place, Target("quantity", "day"))
    words = words_of(table.headings[place])
    in_hours = bool({"hour", "hours", "hrs", "h"} & set(words))
    for row in np.flatnonzero(amounts > (24 if in_hours else 1))[:1].tolist():
        wanted = "at most 24 hours" if in_hours else "yes, no, or a share of the day from 0 to 1"
        hint = "" if in_hours else "; for hours, say so in the heading"
        raise table.error(
            f"{table.place(row, place)}: should be {wanted}, not {amounts[row]:g}{hint}"
        )
    return np.minimum(amounts / _hours_open(words), 1) if in_hours else amounts


def _hours_open(words: list[str]) -> int:
    times = [int(word) for word in words if word.isdecimal()]
    is_span = len(times) == 2 and times[0] < times[1] <= 24
    return times[1] - times[0] if is_span else _OPENING_HOURS
