"""Values that carry the names of their rows, as a dict or a pandas Series does."""

import warnings
from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any

from perishlot.base.errors import InputError, PerishlotWarning, suggestion
from perishlot.base.likeness import as_seen
from perishlot.base.validation import excerpt


def is_series(values: object) -> bool:
    return hasattr(values, "iloc") and getattr(values, "ndim", None) == 1


def is_labelled(values: object) -> bool:
    return isinstance(values, Mapping) or is_series(values)


def in_order(values: Any, names: Sequence[str], key: str) -> list[Any]:
    """Labelled values in the order of `names`. A Series that only numbers its rows keeps its own.

    >>> in_order({"B": 3, "A": 6}, ["A", "B"], "deliveries")
    [6, 3]
    """
    pairs = list(values.items())
    labels = [as_seen(str(label)) for label, _ in pairs]
    places = {as_seen(name): place for place, name in enumerate(names)}
    if len(places) < len(names):
        labels, places = [str(label) for label, _ in pairs], {n: p for p, n in enumerate(names)}
    if is_series(values) and set(labels) != places.keys():
        numbers = [label for label, _ in pairs]
        is_count = numbers == list(range(len(numbers)))
        is_numbered = all(isinstance(number, Integral) for number in numbers)
        if is_count or (is_numbered and places.keys().isdisjoint(labels)):
            if numbers != sorted(numbers):
                message = f"{key}: its index names no row, so its values are taken in their order"
                warnings.warn(message, PerishlotWarning, stacklevel=2)
            return [value for _, value in pairs]
    found: dict[int, Any] = {}
    for label, (_, value) in zip(labels, pairs, strict=True):
        if label not in places:
            hint = suggestion(excerpt(label), map(excerpt, names))
            raise InputError(f"{key}: no row is named {excerpt(label)}; {hint}")
        if places[label] in found:
            raise InputError(f"{key}: has more than one value for {excerpt(label)}")
        found[places[label]] = value
    if missing := [name for place, name in enumerate(names) if place not in found]:
        others = f", and {len(missing) - 1:,} more" if len(missing) > 1 else ""
        raise InputError(f"{key}: has no value for {excerpt(missing[0])}{others}")
    return [found[place] for place in range(len(names))]
