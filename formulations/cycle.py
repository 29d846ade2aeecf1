"""The repeating cycle with a whole number of deliveries to each row, on either calendar."""

from collections.abc import Sequence
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from perishlot.formulations.errors import InputError
from perishlot.formulations.instance import Instance, Integers
from perishlot.formulations.limits import LimitCheck, check_limit
from perishlot.formulations.schedule import DAY_TOLERANCE, CycleSchedule


class CyclicInstance(Instance):
    """An instance whose policy is a `cycle_time` and a list of `deliveries`."""

    schedule: CycleSchedule = Field(
        default_factory=CycleSchedule, description="The calendar and the range of the cycle."
    )

    @model_validator(mode="after")
    def _range_holds_a_cycle(self) -> Self:
        self.schedule.validate_range(self.day)
        return self

    @property
    def cycle_range(self) -> tuple[float, float]:
        return self.schedule.cycle_range(self.day)

    @property
    def whole_days(self) -> bool:
        return self.schedule.calendar == "days"


def snap_to_day(time: float, day: float) -> float:
    """The nearest whole number of days if `time` is that but for rounding, or else `time`."""
    days = round(time / day)
    return days * day if days > 0 and abs(time / day - days) <= DAY_TOLERANCE else time


def fit_cycle(instance: CyclicInstance, cycle_time: float, deliveries: Sequence[int]) -> float:
    """Check that a policy has a count for each row, and return its cycle time on the calendar."""
    if len(deliveries) != len(instance.members):
        raise InputError(
            f"deliveries: has {len(deliveries)} entries for "
            f"{len(instance.members)} {instance.member_field}"
        )
    return snap_to_day(cycle_time, instance.day) if instance.whole_days else cycle_time


def check_cycle(
    instance: CyclicInstance, cycle_time: float, deliveries: Integers
) -> list[LimitCheck]:
    """The edges of the schedule that a policy reaches, and the calendar rules that it breaks."""
    most, fewest = int(deliveries.max()), int(deliveries.min())
    checks = instance.schedule.edges(instance.day, cycle_time, most)
    if instance.schedule.common_deliveries and most > fewest:
        checks.append(check_limit("schedule.common_deliveries", most, fewest, upper=True))
    if instance.whole_days:
        checks += check_whole_days(instance, cycle_time / instance.day / deliveries)
    return checks


def check_whole_days(instance: Instance, interval_days: np.ndarray) -> list[LimitCheck]:
    """A broken check for each row whose interval is not a whole number of days."""
    whole = np.maximum(np.round(interval_days), 1)
    return [
        check_limit(
            "schedule.calendar",
            interval_days[row],
            whole[row],
            upper=interval_days[row] > whole[row],
            member=instance.members[row].name,
        )
        for row in np.flatnonzero(np.abs(interval_days - whole) > 1e-9 * whole)
    ]


def trial_cycles(instance: CyclicInstance) -> list[tuple[float, int]]:
    """A coarse spread of cycle times and delivery counts on the calendar, shortest first."""
    cycles = np.geomspace(*instance.cycle_range, 30)
    counts = [count for count in (1, 2, 4, 12) if count <= instance.schedule.max_deliveries]
    if not instance.whole_days:
        return [(cycle, count) for cycle in cycles.tolist() for count in counts]
    return [
        (days * instance.day, count)
        for days in sorted({round(cycle / instance.day) for cycle in cycles.tolist()})
        for count in counts
        if days % count == 0
    ]
