"""The tables of daily production: the horizon, the vendor, products, buyers and demand."""

from datetime import date, timedelta
from typing import Self

from pydantic import Field, model_validator

from perishlot.base.fields import (
    Fields,
    Flag,
    Name,
    NonNegative,
    Positive,
    PositiveOrInfinite,
    Time,
)
from perishlot.formulations.common.instance import Member
from perishlot.formulations.common.quantities import with_limits
from perishlot.formulations.daily_production.days import (
    MOST_DAYS,
    Amounts,
    Date,
    Dates,
    Days,
    OneOrMany,
    PositiveDays,
    Weekdays,
)
from perishlot.formulations.daily_production.quantities import PER_BUYER, PER_DEMAND, PER_PRODUCT

_OPENING_STOCK = "on the first morning: units, or a list of units by age in days."
_OPENING_AGE = "The age in days of opening_stock, or of the first entry in its list; 0 if absent."


class Horizon(Fields):
    """The days that are planned."""

    start: Date = Field(description="The first day.")
    days: PositiveDays = Field(description=f"How many days, at most {MOST_DAYS}.")
    repeat: Flag = Field(
        default=False, description="Whether the day after the last is the first again."
    )

    @model_validator(mode="after")
    def _fits(self) -> Self:
        if self.days > MOST_DAYS:
            raise ValueError(f"has {self.days:,} days, and the limit is {MOST_DAYS}")
        if (date.max - self.start).days < self.days:
            raise ValueError(f"should end before {date.max}")
        return self

    @property
    def dates(self) -> list[date]:
        return [self.start + timedelta(day) for day in range(self.days)]


class Vendor(Fields):
    """The days on which the vendor makes and ships."""

    working_days: Weekdays | None = Field(
        default=None, description='Such as ["Mon", "Thu"]; every day if absent.'
    )
    closed: Dates | None = Field(
        default=None, description="Dates on which nothing is made and nothing leaves."
    )


@with_limits(PER_PRODUCT)
class Product(Member):
    """A product of the vendor's one line."""

    production_rate: PositiveOrInfinite = Field(
        description="Units per time unit while the line makes it. A number, or inf."
    )
    setup_cost: OneOrMany = Field(
        description="The cost of a day on which it is made: one number, or one for each day."
    )
    setup_time: Time = Field(default=0, description="Time for which a set-up holds the line.")
    unit_cost: NonNegative = Field(default=0, description="The cost of making a unit.")
    deterioration_rate: NonNegative = Field(
        description="k: the rate of decay per time unit, wherever demand states no other."
    )
    shelf_life: PositiveDays | None = Field(
        default=None, description="Whole days on which it may be sold, with the day of making."
    )
    case_size: Positive | None = Field(
        default=None, description="Units in a case. Every lot is then a whole number of cases."
    )
    unit_load: NonNegative = Field(default=1, description="What a unit adds to a delivery's load.")
    vendor_holding_cost: NonNegative = Field(
        description="The vendor's cost per unit in stock or on the road per time unit."
    )
    vendor_deterioration_cost: NonNegative = Field(
        description="The vendor's cost per unit that decays or is written off."
    )
    holding_cost: NonNegative = Field(description="A buyer's cost per unit in stock per time unit.")
    deterioration_cost: NonNegative = Field(
        description="A buyer's cost per unit that decays or is written off."
    )
    lost_sale_cost: NonNegative | None = Field(
        default=None, description="The cost of a unit of unmet demand. If absent, all must be met."
    )
    opening_stock: OneOrMany | None = Field(
        default=None, description=f"The vendor's stock {_OPENING_STOCK}"
    )
    opening_age: Days | None = Field(default=None, description=_OPENING_AGE)


@with_limits(PER_BUYER)
class Buyer(Member):
    """A site that takes deliveries. Its days are those of arrival."""

    ordering_cost: OneOrMany = Field(
        description="The buyer's cost per delivery: one number, or one for each day."
    )
    shipping_cost: NonNegative = Field(default=0, description="The vendor's cost per delivery.")
    unit_shipping_cost: NonNegative = Field(
        default=0, description="The vendor's cost per unit shipped."
    )
    transit_time: Days = Field(
        default=0, description="Whole days on the road. With 0, a lot arrives the same morning."
    )
    delivery_days: Weekdays | None = Field(
        default=None, description="The weekdays on which a lot may arrive; every day if absent."
    )
    closed: Dates | None = Field(default=None, description="Dates on which nothing may arrive.")


class Shipment(Fields):
    """Stock that is already on the road on the first morning."""

    arrives: Date = Field(description="The day on which it reaches the buyer.")
    quantity: NonNegative = Field(description="Units on the first morning.")
    age: Days = Field(default=0, description="Its age in days on the first morning.")


@with_limits(PER_DEMAND)
class Demand(Fields):
    """One buyer's demand for one product."""

    buyer: Name = Field(description="The name of a buyer.")
    product: Name = Field(description="The name of a product.")
    quantities: Amounts = Field(description="Units demanded, one number for each day.")
    spread: OneOrMany | None = Field(
        default=None,
        description="The standard deviation of a day's demand: one number, or one for each day. "
        "Only safety stock and its simulation use it.",
    )
    opening_stock: OneOrMany | None = Field(
        default=None, description=f"The buyer's stock {_OPENING_STOCK}"
    )
    opening_age: Days | None = Field(default=None, description=_OPENING_AGE)
    in_transit: tuple[Shipment, ...] | None = Field(
        default=None, description="Stock that is already on its way to this buyer."
    )
    holding_cost: NonNegative | None = Field(default=None, description="If not the product's.")
    deterioration_cost: NonNegative | None = Field(
        default=None, description="If not the product's."
    )
    deterioration_rate: NonNegative | None = Field(
        default=None, description="If not the product's."
    )
    lost_sale_cost: NonNegative | None = Field(default=None, description="If not the product's.")

    @property
    def name(self) -> str:
        """What messages and dotted keys call the row."""
        return f"{self.buyer}/{self.product}"


def opening_by_age(row: Product | Demand) -> dict[int, float]:
    """A row's opening stock, for each age of which there is any."""
    if not row.opening_stock:
        return {}
    amounts = row.opening_stock if isinstance(row.opening_stock, tuple) else (row.opening_stock,)
    return {age: units for age, units in enumerate(amounts, row.opening_age or 0) if units}
