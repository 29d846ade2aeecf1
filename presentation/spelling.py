"""Values as people read them."""

import math
from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Any

from perishlot.base.units import spell_moment
from perishlot.base.validation import is_number, printable
from perishlot.presentation.page import Column, Style

_LISTED = 8
_PLAIN_RANGE = (1e-6, 1e13)


def shortened(text: str, width: int) -> str:
    """Text cut in the middle, as long names tend to differ at their ends."""
    if len(text) <= width:
        return text
    tail = (width - 3) // 3
    return f"{text[: width - 3 - tail]}...{text[len(text) - tail :]}"


def spell(value: Any, style: Style = "number") -> str:
    """One value by itself.

    >>> spell(232723.918, "money"), spell(0.00699, "share"), spell(1.1e6), spell([1, 2.5])
    ('232,723.92', '0.699%', '1,100,000', '1, 2.5')
    """
    if value is None:
        return ""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int | float):
        return _spell_number(value, style, None)
    if isinstance(value, datetime):
        return spell_moment(value)
    if isinstance(value, Mapping):
        return "; ".join(f"{spell(key)} {spell(item)}" for key, item in value.items())
    if isinstance(value, list | tuple):
        listed = ", ".join(spell(item, style) for item in value[:_LISTED])
        return listed if len(value) <= _LISTED else f"{listed}, ... ({len(value):,} in all)"
    return printable(str(value))


def spell_range(values: Sequence[float], style: Style = "number") -> str:
    """The least and the greatest, or one figure if they read alike.

    >>> spell_range([44, 22, 22]), spell_range([0.02, 0.02], "share")
    ('22 to 44', '2%')
    """
    return " to ".join(dict.fromkeys(spell(end(values), style) for end in (min, max)))


def spell_column(column: Column) -> list[str]:
    """The cells of a column. Numbers of one style get the same decimals, so that they line up."""
    style = column.style
    if not isinstance(style, str):
        return [spell(value, own) for value, own in zip(column.values, style, strict=True)]
    decimals = decimals_for(column)
    return [
        _spell_number(value, style, decimals) if is_number(value) else spell(value, style)
        for value in column.values
    ]


def decimals_for(column: Column) -> int | None:
    """The decimals that suit all of a column; None if its numbers are too unlike for that."""
    sizes = [abs(each) for each in column.values if is_number(each) and 0 < abs(each) < math.inf]
    if column.style == "seconds":
        return 3
    if column.style in ("share", "change"):
        return _decimals(100 * min(max(sizes, default=0.01), 1), digits=3, fewest=2)
    if column.style == "money":
        return _decimals(max(sizes, default=100), digits=4, fewest=2)
    if all(abs(size - round(size)) <= 1e-9 * size for size in sizes):
        return 0
    if max(sizes) > 1e3 * min(sizes):
        return None
    return max(_decimals(max(sizes), digits=5), _decimals(min(sizes), digits=3))


def _decimals(size: float, *, digits: int, fewest: int = 0) -> int:
    """Those that show a number of this size to so many significant digits."""
    return min(max(digits - 1 - math.floor(math.log10(size)), fewest), 9)


def _spell_number(value: float, style: Style, decimals: int | None) -> str:
    if not math.isfinite(value):
        return "" if math.isnan(value) else str(value)
    if style in ("count", "amount"):
        places = 0 if style == "count" else _decimals(abs(value) or 1, digits=2, fewest=1)
        return f"{value:,.{places}f}" if value else "-"
    if style == "tenths":
        return f"{value:,.1f}"
    is_share = style in ("share", "change")
    if is_share:
        value *= 100
    layout = f"{'+' if style == 'change' and value else ''}z,"
    tiny, huge = _PLAIN_RANGE
    if abs(value) >= huge or (0 < abs(value) < tiny and decimals is None and not is_share):
        text = f"{value:{layout}.4g}"
    elif decimals is not None:
        text = f"{value:{layout}.{min(decimals, 4) if is_share else decimals}f}"
    elif style == "money":
        text = f"{value:{layout}.{_decimals(abs(value) or 100, digits=4, fewest=2)}f}"
    else:
        digits = {"share": 4, "change": 4, "seconds": 2}.get(style, 6)
        decimals = _decimals(abs(value) or 1, digits=digits)
        text = f"{value:{layout}.{min(decimals, 6) if is_share else decimals}f}"
        text = text.rstrip("0").rstrip(".") if "." in text else text
    return f"{text}%" if is_share else text
