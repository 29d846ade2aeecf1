"""The chart of a dated plan."""

from collections import defaultdict
from typing import Any

from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from perishlot.presentation.charts import canvas
from perishlot.presentation.charts.canvas import new_chart, number_axis
from perishlot.presentation.pages.records import Record, grouped
from perishlot.presentation.spelling import spell
from perishlot.studies.study import Study

_MARKS = {
    "purchase": (canvas.PURPLE, "s"),
    "shipment": (canvas.GREEN, ">"),
    "delivery": (canvas.BLUE, "o"),
}
# For ticks that are years, months, days, hours, minutes and seconds apart.
_DAY = "%a\n%d %b"
_TICKS = ["%Y", "%b", _DAY, "%H:%M", "%H:%M", "%S.%f"]
_FIRST_TICKS = ["", "%Y", _DAY, _DAY, "%H:%M", "%H:%M"]
_MOST_LABELLED = 12


def dated_plan_chart(plan: Study) -> Figure:
    """A row for each party: a bar while it produces, and a mark for every other event."""
    by_party = grouped(plan, "party")
    members = plan.results[0].instance.member_names if plan.results else ()
    order = {name: place for place, name in enumerate(members)}
    parties = sorted(by_party, key=lambda party: order.get(party, -1))
    title = "Dated plan"
    if len(parties) > canvas.MOST_ROWS + 1:
        parties.sort(key=lambda party: -sum(each["quantity"] or 0 for each in by_party[party]))
        title += f": the {canvas.MOST_ROWS} largest of {len(parties):,} parties"
        parties = parties[: canvas.MOST_ROWS]

    figure = new_chart(title, canvas.height_for(len(parties)) + 2)
    heights = [0.1 + 0.3 * len(parties), 1.2]
    rows, totals = figure.subplots(2, sharex=True, height_ratios=heights)
    for row, party in enumerate(parties):
        _draw_runs(rows, row, by_party[party], plan[-1]["when"])
        for kind, (colour, mark) in _MARKS.items():
            if times := [each["when"] for each in by_party[party] if each["event"] == kind]:
                size = 5 if len(times) < 80 else 2
                rows.plot(times, [row] * len(times), mark, color=colour, ms=size, label=kind)
        _label_quantities(rows, row, by_party[party])
    rows.use_sticky_edges = totals.use_sticky_edges = False
    canvas.name_rows(rows, parties, 28)
    _draw_daily_totals(totals, plan)
    locator = dates.AutoDateLocator()  # type: ignore[no-untyped-call]
    totals.xaxis.set_major_locator(locator)
    # Matplotlib's own caption names the month of the last tick, which may lie beyond the plan.
    formatter = dates.ConciseDateFormatter(  # type: ignore[no-untyped-call]
        locator, formats=_TICKS, zero_formats=_FIRST_TICKS, show_offset=False
    )
    totals.xaxis.set_major_formatter(formatter)
    first = plan[0]["when"]
    totals.set_xlabel(f"from {first:%A} {first.day} {first:%B %Y}")
    canvas.legend_below(figure)
    return figure


def _label_quantities(axes: Axes, row: int, records: list[Record]) -> None:
    """Where the labels have room."""
    sized = [each for each in records if each["quantity"] and each["event"] != "shipment"]
    for each in sized if len(sized) <= _MOST_LABELLED else ():
        text = spell(round(each["quantity"]) or float(f"{each['quantity']:.2g}"))
        place = (each["when"], row)
        axes.annotate(text, place, (5, 0), textcoords="offset points", va="center", size=7.5)


def _draw_runs(axes: Axes, row: int, records: list[Record], end: Any) -> None:
    starts = [each["when"] for each in records if each["event"] == "production start"]
    stops = [each["when"] for each in records if each["event"] == "production stop"]
    if starts:
        stops = (stops + [end] * len(starts))[: len(starts)]
        axes.barh(
            row,
            [stop - start for start, stop in zip(starts, stops, strict=True)],
            left=starts,
            height=0.55,
            color=canvas.ORANGE,
            edgecolor=canvas.ORANGE,
            label="production",
        )


def _draw_daily_totals(axes: Axes, plan: Study) -> None:
    kinds = {record["event"] for record in plan}
    kind = next((each for each in ("delivery", "purchase") if each in kinds), "production start")
    daily: dict[Any, float] = defaultdict(float)
    for record in plan:
        if record["event"] == kind:
            daily[record["when"].replace(hour=0, minute=0, second=0)] += record["quantity"] or 0
    colour = _MARKS[kind][0] if kind in _MARKS else canvas.ORANGE
    axes.vlines(list(daily), 0, list(daily.values()), color=colour, linewidth=2)
    which = {"delivery": "delivered", "purchase": "bought"}.get(kind, "in the runs that start")
    axes.set_title(f"units {which} each day, all parties")
    axes.set_ylim(bottom=0)
    number_axis(axes.yaxis, ticks=4)
