"""The `[schedule]` table: the calendar of a plan, and the range in which it is sought."""

import math
from collections.abc import Sequence
from typing import Literal

from pydantic import Field

from perishlot.base.fields import Count, Fields, Flag, PositiveTime
from perishlot.base.units import DAYS_IN, spell_time
from perishlot.formulations.common.limits import LimitCheck, check_limit

_DEFAULT_LONGEST_DAYS = 365
_MOST_CALENDAR_DAYS = 3660
# Times are often typed to five or six digits; this is under a minute and a half.
DAY_TOLERANCE = 1e-3


class Schedule(Fields):
    """The range in which a cycle is sought. A result that sits on its edge says so."""

    max_cycle_time: PositiveTime | None = Field(
        default=None, description="The longest cycle considered; 365 days by default."
    )
    min_cycle_time: PositiveTime | None = Field(
        default=None, description="The shortest cycle considered; one minute by default."
    )
    max_deliveries: Count = Field(
        default=365, description="The most deliveries in a cycle to one buyer."
    )

    def cycle_range(self, day: float) -> tuple[float, float]:
        """The shortest and longest cycle, given the length of a day in the time unit."""
        return (
            self.min_cycle_time or DAYS_IN["minute"] * day,
            self.max_cycle_time or _DEFAULT_LONGEST_DAYS * day,
        )

    def validate_range(self, day: float) -> None:
        """For an instance's validator, which knows the time unit."""
        shortest, longest = self.cycle_range(day)
        if shortest > longest:
            raise ValueError(
                f"schedule: max_cycle_time ({spell_time(longest / day, 'day')}) is below "
                f"min_cycle_time ({spell_time(shortest / day, 'day')})"
            )

    def edges(self, day: float, cycle_time: float, deliveries: int = 0) -> list[LimitCheck]:
        """A check for each edge of the range that a policy sits on or passes."""
        shortest, longest = self.cycle_range(day)
        checks = [
            check_limit("schedule.max_cycle_time", cycle_time, longest, upper=True),
            check_limit("schedule.min_cycle_time", cycle_time, shortest, upper=False),
            check_limit("schedule.max_deliveries", deliveries, self.max_deliveries, upper=True),
        ]
        return [check for check in checks if check.binding or not check.met]


class CalendarSchedule(Schedule):
    """The calendar of a cycle, and the range in which it is sought."""

    calendar: Literal["continuous", "days"] = Field(
        default="continuous",
        description='"days" makes the cycle, and every interval in it, a whole number of days.',
    )

    def day_range(self, day: float) -> tuple[int, int]:
        """The fewest and most whole days in a cycle."""
        shortest, longest = super().cycle_range(day)
        return (
            max(1, math.ceil(shortest / day - DAY_TOLERANCE)),
            math.floor(longest / day + DAY_TOLERANCE),
        )

    def cycle_range(self, day: float) -> tuple[float, float]:
        if self.calendar == "continuous":
            return super().cycle_range(day)
        fewest, most = self.day_range(day)
        return fewest * day, most * day

    def validate_range(self, day: float) -> None:
        if self.calendar == "days":
            fewest, most = self.day_range(day)
            if fewest > most:
                raise ValueError("schedule: min_cycle_time to max_cycle_time holds no whole day")
            if most > _MOST_CALENDAR_DAYS:
                raise ValueError(
                    f"schedule.max_cycle_time: is {most:,} days, and the whole-day calendar "
                    f"takes at most {_MOST_CALENDAR_DAYS:,}"
                )
        super().validate_range(day)


class CycleSchedule(CalendarSchedule):
    """The calendar and range of a cycle that several buyers or products share."""

    common_deliveries: Flag = Field(
        default=False, description="Give every row the same number of deliveries."
    )


def edge_notes(checks: Sequence[LimitCheck], time_unit: str) -> list[str]:
    """A sentence for each edge of the schedule that a policy sits on."""
    beyond = {
        "schedule.max_cycle_time": "a longer cycle",
        "schedule.min_cycle_time": "a shorter cycle",
        "schedule.max_deliveries": "more deliveries",
    }

    def edge(check: LimitCheck) -> str:
        is_time = check.name.endswith("_time")
        return spell_time(check.bound, time_unit) if is_time else f"{check.bound:g}"

    return [
        f"The plan sits on {check.name} ({edge(check)}): {beyond[check.name]} may do better."
        for check in checks
        if check.binding and check.name in beyond
    ]
