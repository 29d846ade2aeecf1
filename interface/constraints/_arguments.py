"""A family's arguments: checked when they are given, and read again for each instance."""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from functools import cache
from typing import Annotated, Any, NamedTuple, TypeAlias

from pydantic import BeforeValidator, create_model

from perishlot.base.errors import InputError, suggestion
from perishlot.base.fields import Count, Fields, NonNegative, Positive, Time
from perishlot.base.units import read_share, read_share_per_time, times_in
from perishlot.base.validation import FieldsError

ByName: TypeAlias = float | Mapping[str, float]
"""One number for all, or one for each name."""
WithUnit: TypeAlias = float | str | Mapping[str, float | str]
"""The same, where text such as "15 days" or "5%" may stand for a number."""
Groups: TypeAlias = Mapping[str, Iterable[str]]

_KINDS: dict[str, Any] = {
    "amount": NonNegative,
    "positive": Positive,
    "count": Count,
    "time": Time,
    "share": Annotated[NonNegative, BeforeValidator(read_share)],
    "rate": Annotated[NonNegative, BeforeValidator(read_share_per_time)],
}


class Argument(NamedTuple):
    """A number of one kind, or a dict of them by name."""

    given: Any
    kind: str = "amount"
    by_name: bool = True
    optional: bool = False

    def checked(self, key: str) -> "Argument":
        """A copy that no later change to the caller's dict or Series can reach."""
        is_labelled = self.by_name and hasattr(self.given, "items")
        copy = self._replace(given=_labelled(key, self.given)) if is_labelled else self
        copy.read(key, "year")
        return copy

    def read(self, key: str, time_unit: str) -> float | dict[str, float]:
        if not (self.by_name and isinstance(self.given, dict)):
            return self._number(key, self.given, time_unit)
        return {
            name: self._number(f"{key}[{name!r:.60}]", value, time_unit)
            for name, value in self.given.items()
        }

    def _number(self, key: str, value: object, time_unit: str) -> float:
        try:
            with times_in(time_unit):
                number: float = _record(self.kind)(value=value).value
        except FieldsError as error:
            is_list = isinstance(value, list | tuple) and self.by_name
            hint = "; give several as a dict by name" if is_list else ""
            raise InputError(f"{key}: {error.faults[0][1]}{hint}") from None
        return number


def checked_names(key: str, names: object) -> tuple[str, ...]:
    if isinstance(names, str | Mapping) or not isinstance(names, Iterable):
        raise InputError(f"{key}: should be a list of names, not {names!r:.60}")
    # A set is sorted, so that the model is the same in every process.
    listed = sorted(names, key=str) if isinstance(names, set | frozenset) else list(names)
    if not listed:
        raise InputError(f"{key}: should not be empty")
    for name in listed:
        if not isinstance(name, str):
            raise InputError(f"{key}: a name should be text, not {name!r:.60}")
    [(commonest, count)] = Counter(listed).most_common(1)
    if count > 1:
        raise InputError(f"{key}: names {commonest!r:.60} more than once")
    return tuple(map(str, listed))


def checked_groups(key: str, groups: object) -> dict[str, tuple[str, ...]]:
    if not hasattr(groups, "items"):
        raise InputError(
            f'{key}: should be a dict such as {{"north": ["B1", "B2"]}}, not {groups!r:.60}'
        )
    return {
        group: checked_names(f"{key}[{group!r:.60}]", names)
        for group, names in _labelled(key, groups).items()
    }


def require_among(key: str, names: Iterable[str], known: Collection[str], what: str) -> None:
    lookup = set(known)
    for name in names:
        if name not in lookup:
            raise InputError(
                f"{key}: {name!r:.60} is not one of the {what}; {suggestion(name, known)}"
            )


def _labelled(key: str, labelled: Any) -> dict[str, Any]:
    pairs = list(labelled.items())
    names = checked_names(key, [name for name, _ in pairs])
    return dict(zip(names, (value for _, value in pairs), strict=True))


@cache
def _record(kind: str) -> Any:
    return create_model("Argument", __base__=Fields, value=(_KINDS[kind], ...))
