"""Charts of one plan: its stocks and its costs."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from perishlot.base.errors import InputError
from perishlot.formulations.common.simulation import Trace
from perishlot.presentation.charts import canvas
from perishlot.presentation.charts.canvas import label, new_chart, number_axis
from perishlot.presentation.page import Column
from perishlot.presentation.pages.naming import period_of
from perishlot.solvers.checking.verification import simulate
from perishlot.solvers.result import Result

_MOST_WIDE_PANELS = 4
_MOST_SMALL_PANELS = 20
_LARGEST_SHOWN = 12
_POINTS_IN_A_SUM = 3000


def stocks_chart(result: Result) -> Figure:
    """A panel for each party. Of very many, the largest have one and the rest share one."""
    if result.policy is None or result.objective is None:
        raise InputError(f"there is no plan to draw: the result's status is {result.status}")
    instance = result.instance
    stocks = {
        name: Trace(trace.times / instance.day, trace.levels)
        for name, trace in simulate(instance, result.policy).stocks.items()
    }
    days = max(float(trace.times[-1]) for trace in stocks.values())
    members = set(instance.member_names)
    wide, small = _arranged(stocks, members, days)
    across = 1 if not small else min(len(small), 3 if len(small) in (5, 6, 9) else 4)
    heights = [1.5] * len(wide) + [1.0] * math.ceil(len(small) / across)

    def title(name: str, width: int) -> str:
        return label(name if name in members else name.replace("_", " "), width)

    figure = new_chart("Stock over time", 1.1 + 1.25 * sum(heights) + (len(heights) == 1))
    grid = figure.add_gridspec(len(heights), across, height_ratios=heights)
    for row, (name, trace) in enumerate(wide):
        _draw_stock(figure.add_subplot(grid[row, :]), title(name, 70), trace, days, canvas.BLUE)
    for place, (name, trace) in enumerate(small):
        axes = figure.add_subplot(grid[len(wide) + place // across, place % across])
        _draw_stock(axes, title(name, 80 // across), trace, days, canvas.GREEN, ticks=4)
    figure.supxlabel("days", fontsize=9)
    figure.supylabel("units in stock", fontsize=9)
    return figure


def _arranged(
    stocks: Mapping[str, Trace], members: set[str], days: float
) -> tuple[list[tuple[str, Trace]], list[tuple[str, Trace]]]:
    """The stocks for panels of full width, and those for small ones."""
    wide = [name for name in stocks if name not in members or len(stocks) <= _MOST_WIDE_PANELS]
    if len(wide) > _MOST_WIDE_PANELS:
        wide = []
    panels = [(name, stocks[name]) for name in wide]
    small = [(name, trace) for name, trace in stocks.items() if name not in wide]
    if len(small) > _MOST_SMALL_PANELS:
        small.sort(key=lambda each: -each[1].levels.max())
        small, rest = small[:_LARGEST_SHOWN], small[_LARGEST_SHOWN:]
        title = f"the {len(rest):,} smaller stocks together; the {len(small)} largest are below"
        panels.append((title, _summed((trace for _, trace in rest), days)))
    return panels, small


def _summed(traces: Iterable[Trace], days: float) -> Trace:
    times = np.linspace(0, days, _POINTS_IN_A_SUM, endpoint=False)
    levels = np.zeros(len(times))
    for trace in traces:
        first, period = trace.times[0], np.ptp(trace.times)
        levels += np.interp(first + (times - first) % (period or 1), trace.times, trace.levels)
    return Trace(times, levels)


def _draw_stock(
    axes: Axes, title: str, trace: Trace, days: float, colour: str, ticks: int = 10
) -> None:
    """A stock whose own cycle is shorter than the chart is repeated."""
    period = float(np.ptp(trace.times)) or days or 1.0
    turns = np.arange(min(math.ceil(days / period - 0.01), 1000))
    times = (trace.times + period * turns[:, None]).ravel()
    levels = np.tile(trace.levels, len(turns))
    axes.plot(times, levels, color=colour, linewidth=1.2)
    axes.fill_between(times, levels, color=colour, alpha=0.14, linewidth=0)
    axes.set_title(title)
    axes.set_xlim(min(trace.times[0], 0) - 0.005 * days, 1.005 * days or 1)
    axes.set_ylim(0, 1.08 * max(float(trace.levels.max()), 0) or 1)
    number_axis(axes.xaxis, ticks=ticks)
    number_axis(axes.yaxis, ticks=max(ticks // 2, 3))


def costs_chart(result: Result) -> Figure:
    """All parties' costs together, by kind."""
    sums: dict[str, float] = defaultdict(float)
    for amounts in result.costs.values():
        for kind, amount in amounts.items():
            sums[kind.replace("_", " ")] += amount
    ranked = dict(sorted(sums.items(), key=lambda each: -each[1]))
    figure = new_chart("Costs by kind", canvas.height_for(len(ranked)))
    amounts_drawn = Column(period_of(result.instance), list(ranked.values()), "money")
    colours = [canvas.GREEN if amount < 0 else canvas.BLUE for amount in ranked.values()]
    canvas.bars(figure.add_subplot(), list(ranked), amounts_drawn, colours)
    return figure
