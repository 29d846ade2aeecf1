"""Named quantities: one vocabulary for the Pyomo model, the result and the limits."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, Literal, TypeVar

from pydantic import Field, create_model

from perishlot.base.fields import Fields, NonNegative, Number, Share, Time

Kind = Literal["time", "share", "count", "units", "rate", "money"]

_LIMIT_TYPES: dict[Kind, Any] = {
    "time": Time,
    "share": Share,
    "count": NonNegative,
    "units": NonNegative,
    "rate": NonNegative,
    "money": Number,
}


@dataclass(frozen=True)
class Quantity:
    """Something that a policy determines, and that `max_<name>` and `min_<name>` can bound."""

    name: str
    kind: Kind
    meaning: str
    per_member: bool = False
    """Whether there is one value for each buyer or product."""
    over: tuple[str, ...] = ()
    """In a model of several tables, what it has a value for: a table, "days", or both."""
    only_if: str | None = None
    """An indicator of the same shape. Where that is 0 so is this, and no lower limit applies."""


_Record = TypeVar("_Record", bound=Fields)


def with_limits(quantities: Iterable[Quantity]) -> Callable[[type[_Record]], type[_Record]]:
    """A class decorator that adds optional `max_` and `min_` fields for each quantity."""
    fields: dict[str, Any] = {
        f"{side}_{quantity.name}": (
            _LIMIT_TYPES[quantity.kind] | None,
            Field(None, description=f"{word} limit on {quantity.name}."),
        )
        for quantity in quantities
        for side, word in (("max", "Upper"), ("min", "Lower"))
    }

    def decorate(record: type[_Record]) -> type[_Record]:
        return create_model(
            record.__name__,
            __base__=record,
            __module__=record.__module__,
            __doc__=record.__doc__,
            **fields,
        )

    return decorate
