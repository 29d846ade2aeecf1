"""Dotted keys, such as `buyers.B3.demand_rate`, applied to the plain data of an instance."""

from collections.abc import Mapping
from typing import Any

from perishlot.formulations.errors import InputError, suggestion


def apply_overrides(data: Mapping[str, Any], overrides: Mapping[str, object]) -> dict[str, Any]:
    """A copy of `data` with each key set. A value of None removes it; `*` means every row."""
    changed = dict(data)
    for key, value in overrides.items():
        if not isinstance(key, str) or not all(key.split(".")):
            raise InputError(f"{key!r} is not a dotted key, such as limits.max_cycle_time")
        changed = _in_table(changed, key, value, key)
    return changed


def _in_table(table: Mapping[str, Any], path: str, value: object, key: str) -> dict[str, Any]:
    head, _, rest = path.partition(".")
    changed = dict(table)
    inner = changed.get(head, {})
    if not rest:
        changed[head] = value
        if value is None:
            del changed[head]
    elif isinstance(inner, Mapping):
        changed[head] = _in_table(inner, rest, value, key)
    elif isinstance(inner, list | tuple) and all(isinstance(row, Mapping) for row in inner):
        changed[head] = _in_rows(list(inner), rest, value, key)
    else:
        raise InputError(f"{key}: {head} holds a value, and has no keys under it")
    return changed


def _in_rows(rows: list[Any], path: str, value: object, key: str) -> list[Any]:
    # The field comes last, so that a row's name may hold dots.
    name, _, field = path.rpartition(".")
    if not name:
        raise InputError(f"{key}: put a row's name before {field}, or * for every row")
    names = [str(row.get("name")) for row in rows]
    if name != "*" and name not in names:
        raise InputError(f"{key}: no row is named {name}; {suggestion(name, names)}")
    return [
        _in_table(row, field, value, key) if name in ("*", own_name) else row
        for own_name, row in zip(names, rows, strict=True)
    ]
