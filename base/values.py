"""NumPy's and pandas' values as built-in ones. Neither library is imported for it."""

from collections.abc import Mapping, Set
from datetime import timedelta
from numbers import Integral, Real
from typing import Any

from pydantic import BaseModel

_PLAIN = frozenset({float, int, str, bool, dict, type(None)})


def plain(value: Any) -> Any:
    """A NumPy scalar as a built-in value, so that np.True_ is no more a number than True is.

    >>> import numpy as np
    >>> [plain(value) for value in (np.True_, np.int8(3), np.timedelta64(36, "h"))]
    [True, 3, datetime.timedelta(days=1, seconds=43200)]
    """
    if type(value).__module__ != "numpy" or getattr(value, "ndim", None) != 0:
        return value
    if value.dtype.kind == "m" and value.dtype.str.endswith(("[Y]", "[M]")):
        return str(value)
    if value.dtype.kind in "mM":
        is_date = value.dtype.str.endswith(("[Y]", "[M]", "[W]", "[D]"))
        # Nanoseconds would come as a bare count, and a missing time as None.
        built_in = (value if is_date else value.astype(f"{value.dtype.kind}8[us]")).item()
        return str(value) if built_in is None or "[" not in value.dtype.str else built_in
    # The shortest digits that give a float32 are those that were typed: 0.1, not 0.100000001.
    return float(str(value)) if value.dtype.kind == "f" else value.item()


def plain_fields(values: Mapping[Any, Any]) -> Mapping[Any, Any]:
    """The values of a record's fields, with every array as a list and every scalar built in."""
    if _PLAIN.issuperset(map(type, values.values())):
        return values
    return {key: _throughout(value, key) for key, value in values.items()}


def _throughout(value: Any, key: object, depth: int = 0) -> Any:
    if isinstance(value, BaseModel):
        return value
    if isinstance(value, Set) and any(isinstance(each, Real | timedelta) for each in value):
        raise ValueError(f"{key!s:.60}: should be a list, not a set, which has no order")
    if hasattr(type(value), "dtype") and getattr(value, "ndim", 0) > 0:
        is_usual = getattr(value.dtype, "name", "") in ("float64", "int64")
        value = value.tolist() if is_usual else list(value)
    if type(value) in (list, tuple) and depth < 4 and not _PLAIN.issuperset(map(type, value)):
        return type(value)(_throughout(each, key, depth + 1) for each in value)
    return plain(value)


def as_number(value: object) -> float | None:
    """Any kind of number as an int or a float. A boolean is none."""
    value = plain(value)
    if isinstance(value, bool | str) or not hasattr(value, "__float__") or hasattr(value, "ndim"):
        return None
    return int(value) if isinstance(value, Integral) else float(value)


def as_whole(value: object) -> int | None:
    number = as_number(value)
    return int(number) if number is not None and number % 1 == 0 else None
