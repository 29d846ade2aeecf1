"""What the instances and policies of all models share."""

from collections import Counter
from collections.abc import Mapping
from typing import Any, ClassVar, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, ModelWrapValidatorHandler, ValidationError, model_validator

from perishlot.formulations.fields import Fields, Name
from perishlot.formulations.limits import Limit
from perishlot.formulations.mistakes import explain
from perishlot.formulations.overrides import apply_overrides
from perishlot.formulations.quantities import Quantity
from perishlot.formulations.units import DAYS_IN, TimeUnit, times_in

INSTANCE_FORMAT = 1

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]


class Member(Fields):
    """One row of an instance: a buyer or a product."""

    name: Name = Field(description="A name that no other row has.")


class Limits(Fields):
    """The `[limits]` table. Each model adds its fields with `with_limits`."""


class Instance(Fields):
    """The data of one planning problem, validated and immutable."""

    quantities: ClassVar[tuple[Quantity, ...]] = ()
    member_field: ClassVar[str | None] = None
    """The field that lists this model's rows, such as "buyers"."""

    format: Literal[1] = Field(default=1, description="The version of the file format.")
    model: str = Field(description="The name of the model.")
    source: str = Field(default="", description="Where the data comes from.")
    time_unit: TimeUnit = Field(default="year", description="The unit of every time and rate.")
    limits: Limits = Field(default_factory=Limits, description="Bounds on named quantities.")

    @model_validator(mode="wrap")
    @classmethod
    def _read_times_in_own_unit(cls, data: Any, handler: ModelWrapValidatorHandler[Self]) -> Self:
        unit = data.get("time_unit") if isinstance(data, Mapping) else None
        with times_in(unit if isinstance(unit, str) and unit in DAYS_IN else "year"):
            return handler(data)

    @model_validator(mode="after")
    def _names_are_distinct(self) -> Self:
        names = self.member_names
        if len(set(names)) < len(names):
            repeated = Counter(names).most_common(1)[0][0]
            raise ValueError(f"{self.member_field}: more than one row is named {repeated!r}")
        if "vendor" in names:
            raise ValueError(f"{self.member_field}: 'vendor' names the vendor in results")
        return self

    @property
    def maximises(self) -> bool:
        """Whether the objective is a profit rather than a cost."""
        return False

    @property
    def day(self) -> float:
        """The length of a day in the instance's time unit."""
        return 1 / DAYS_IN[self.time_unit]

    @property
    def members(self) -> tuple[Member, ...]:
        """The buyers or products, in the order of every list in a policy or result."""
        return getattr(self, self.member_field) if self.member_field else ()

    @property
    def member_names(self) -> list[str]:
        return [member.name for member in self.members]

    def column(self, field: str) -> Floats:
        """One numeric field of every row, as an array."""
        return np.array([member.__dict__[field] for member in self.members], dtype=np.float64)

    def stated_limits(self) -> list[Limit]:
        """Every `max_` and `min_` entry, from `[limits]` and then from the rows."""
        sides = {
            f"{side}_{quantity.name}": (quantity.name, side == "max")
            for quantity in self.quantities
            for side in ("max", "min")
        }
        stated = [
            Limit(*sides[name], bound, None, f"limits.{name}")
            for name, bound in self.limits
            if bound is not None
        ]
        names = sides.keys()
        for place, member in enumerate(self.members):
            if names.isdisjoint(member.__pydantic_fields_set__):
                continue
            stated += [
                Limit(*sides[name], bound, place, f"{self.member_field}.{member.name}.{name}")
                for name, bound in member.__dict__.items()
                if bound is not None and name in sides
            ]
        return stated

    def to_dict(self) -> dict[str, Any]:
        """The instance as a file holds it."""
        return self.model_dump(exclude_none=True, warnings=False)

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Self:
        """The instance that `to_dict` gave. Every key must be spelt exactly, in the rows too."""
        try:
            return cls.model_validate(data)
        except ValidationError as error:
            raise explain(error, cls, data) from None

    def with_values(self, overrides: Mapping[str, object]) -> Self:
        """A validated copy with other values at dotted keys. None removes an optional value.

        >>> import perishlot
        >>> chain = perishlot.load("wong-s1").with_values({"buyers.B3.demand_rate": 900})
        >>> chain.buyers[2].demand_rate
        900.0
        """
        return self.from_dict(apply_overrides(self.to_dict(), overrides))


class Policy(Fields):
    """The decisions of one plan. Read them as attributes or by key."""

    def __getitem__(self, key: str) -> Any:
        if key not in type(self).model_fields:
            raise KeyError(key)
        return getattr(self, key)
