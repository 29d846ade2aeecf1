"""The chart of a plan that runs day by day."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from perishlot.formulations.common.instance import Floats, Integers
from perishlot.formulations.common.operations import Operations
from perishlot.presentation.charts import canvas
from perishlot.presentation.charts.canvas import label, new_chart, number_axis
from perishlot.presentation.pages.operations.figures import ratio, settled, summed

_COLOURS = (canvas.BLUE, canvas.ORANGE, canvas.GREEN, canvas.PURPLE, canvas.RED, canvas.SKY)
_MOST_TICKS = 16


def operations_chart(plan: Operations) -> Figure:
    """Production, loads, waste and age at sale, above one another on the calendar."""
    figure = new_chart("The plan day by day", 8.2)
    making, loading, wasting, ageing = figure.subplots(4, sharex=True)
    names, series = _series(plan)

    def total(by_row: Floats) -> Floats:
        return summed(by_row, series[plan.product], names)

    def own(by_product: Floats) -> Floats:
        return summed(by_product, series, names)

    colours = [*_COLOURS, canvas.GREY][: len(names)]
    handles = _stack(making, "units made", own(plan.production), colours)
    _draw_loads(loading, plan)
    waste = total(plan.decayed + plan.written_off) + own(
        plan.vendor_decayed + plan.vendor_written_off
    )
    _stack(wasting, "units that decay in stock or are written off", waste, colours)
    for ages, colour in zip(ratio(total(plan.sold_age), total(plan.sold)), colours, strict=True):
        ageing.plot(ages, "o-", color=colour, markersize=3, linewidth=1.2, clip_on=False)
    ageing.set_title("mean age at sale, in days")

    for axes in figure.axes:
        axes.set_ylim(0, axes.get_ylim()[1] if axes.dataLim.y1 > 0 else 1)
        number_axis(axes.yaxis, ticks=4)
        axes.grid(False, axis="x")
        for day in np.flatnonzero(~plan.working).tolist():
            axes.axvspan(day - 0.5, day + 0.5, color="#f0f1f3", linewidth=0, zorder=0)
    _mark_days(ageing, plan)
    figure.legend(handles, list(map(label, names)), loc="outside lower center", ncols=4)
    return figure


def _series(plan: Operations) -> tuple[list[str], Integers]:
    """The names to draw, and each product's place among them. The smallest share the last."""
    count = len(plan.products)
    if count <= len(_COLOURS) + 1:
        return list(plan.products), np.arange(count)
    largest = np.argsort(-plan.supply, kind="stable")[: len(_COLOURS)]
    series = np.full(count, len(largest))
    series[largest] = np.arange(len(largest))
    return [*(plan.products[each] for each in largest), f"{count - len(largest):,} others"], series


def _stack(axes: Axes, title: str, values: Floats, colours: list[str]) -> list[Rectangle]:
    """Returns a bar of each series, for the legend."""
    values = settled(values)
    axes.set_title(title)
    axes.use_sticky_edges = False
    bottoms = values.cumsum(axis=0) - values
    return [
        axes.bar(range(len(heights)), heights, 0.7, bottom, color=colour)[0]
        for heights, bottom, colour in zip(values, bottoms, colours, strict=True)
    ]


def _draw_loads(axes: Axes, plan: Operations) -> None:
    drawn = axes.bar(range(len(plan.dates)), plan.load.sum(axis=0), 0.7, color="#4a5560")
    title = "load that leaves"
    if len(plan.dates) <= 2 * _MOST_TICKS:
        counts = [f"{count:,}" if count else "" for count in plan.delivered.sum(axis=0).tolist()]
        axes.bar_label(drawn, counts, padding=2, size=8)
        title += ", with the number of deliveries"
    if plan.max_day_load:
        axes.axhline(plan.max_day_load, color=canvas.INK, linestyle="--", linewidth=0.9)
        title += "; the dashed line is the limit"
    axes.margins(y=0.18)
    axes.set_title(title)


def _mark_days(axes: Axes, plan: Operations) -> None:
    days = len(plan.dates)
    step = math.ceil(days / _MOST_TICKS)
    ticks = range(0, days, step if step <= 2 else 7 * math.ceil(step / 7))
    dates = [plan.dates[day] for day in ticks]
    axes.set_xticks(ticks, [f"{day:%a}\n{day.day} {day:%b}" for day in dates])
    axes.set_xlim(-0.5, days - 0.5)
    if not plan.working.all():
        axes.set_xlabel("the vendor is closed on shaded days")
