"""The kinds of column that the daily sheets share."""

import math
from collections.abc import Sequence

from perishlot.formulations.common.instance import Floats
from perishlot.formulations.common.operations import Operations
from perishlot.presentation.page import Column, Style
from perishlot.presentation.pages.operations.figures import (
    settled,
    short_day,
    style_for,
)


def amounts(key: str, values: Floats) -> Column:
    values = settled(values)
    return Column(key, values.tolist(), style_for(values))


def by_day(plan: Operations, values: Floats, style: Style | Sequence[Style]) -> list[Column]:
    days = zip(plan.dates, values.T.tolist(), strict=True)
    return [
        *(Column(day.isoformat(), column, style, short_day(day).split()) for day, column in days),
        Column("total", values.sum(axis=1).tolist(), style),
    ]


def shares(key: str, values: Floats) -> Column:
    return Column(
        key, [None if math.isnan(each) else each for each in settled(values).tolist()], "share"
    )
