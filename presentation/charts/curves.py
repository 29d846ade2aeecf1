"""Charts of the best objective against a parameter or a quantity."""

import math
from collections.abc import Sequence
from itertools import cycle
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from perishlot.base.errors import InputError
from perishlot.base.validation import is_number
from perishlot.presentation.charts import canvas
from perishlot.presentation.charts.canvas import label, new_chart, number_axis
from perishlot.presentation.pages.records import Record, frontier_axis, grouped, objective_label
from perishlot.studies.study import Study

_MOST_PANELS = 18
_FEASIBLE = ("optimal", "feasible")
_POINTS = list(zip((canvas.ORANGE, canvas.PURPLE, canvas.GREEN, canvas.RED), "^sDv", strict=True))


def sensitivity_chart(study: Study) -> Figure:
    """A panel for each parameter."""
    panels = list(grouped(study, "parameter").items())
    first = f": the first {_MOST_PANELS} parameters" if len(panels) > _MOST_PANELS else ""
    panels = panels[:_MOST_PANELS]
    across = 2 if len(panels) == 4 else min(len(panels), 3)
    down = math.ceil(len(panels) / across)
    figure = new_chart(f"Sensitivity{first}", 1.6 + 2.4 * down)
    for place, (parameter, records) in enumerate(panels, start=1):
        axes = figure.add_subplot(down, across, place)
        _draw_response(axes, records, ticks=8 // across + 1)
        axes.set_xlabel(label(parameter, 100 // across))
    figure.supylabel(f"best {objective_label(study)}", fontsize=9)
    canvas.legend_below(figure)
    return figure


def _draw_response(axes: Axes, records: Sequence[Record], ticks: int) -> None:
    """Against the parameter's value; failing that its change; failing that, setting by setting."""
    key = next((key for key in ("value", "change") if all(_finite(r[key]) for r in records)), None)
    places = [record[key] for record in records] if key else list(range(len(records)))
    pairs = list(zip(places, records, strict=True))
    points = [(x, record["objective"]) for x, record in pairs if record["status"] in _FEASIBLE]
    base = records[0]["base_objective"]
    origin: Any = 0 if key == "change" else records[0]["base_value"] if key else None
    if base is not None and _finite(origin):
        points.append((origin, base))
        axes.plot(origin, base, "o", color=canvas.ORANGE, ms=8, zorder=3, label="as given")
    elif base is not None:
        axes.axhline(base, color=canvas.ORANGE, linewidth=1, label="as given")
    if points:
        axes.plot(*zip(*sorted(points), strict=True), "o-" if key else "o", color=canvas.BLUE)
    for x, record in pairs:
        if record["status"] not in _FEASIBLE:
            axes.axvline(x, color=canvas.RED, linestyle=":", label="no feasible plan")
    if key:
        number_axis(axes.xaxis, "change" if key == "change" else "number", ticks)
    else:
        width = max(8, 9 * ticks // len(records))
        axes.set_xticks(places, [label(record["setting"], width) for record in records])
        axes.set_xlim(-0.5, len(records) - 0.5)
    number_axis(axes.yaxis, ticks=5)
    canvas.hide_noise(axes.yaxis)


def frontier_chart(study: Study) -> Figure:
    """The curve with the heuristics' points; below it, the cost of each unit of waste avoided."""
    quantity, style, records = frontier_axis(study)
    found = [each for each in records if each["status"] in _FEASIBLE and _finite(each["value"])]
    if not found:
        raise InputError("there is nothing to draw: no point of the frontier has a feasible plan")
    curve = sorted((each for each in found if not each["heuristic"]), key=lambda r: r["value"])
    priced = [each for each in curve if each["cost_per_unit_avoided"] is not None]
    figure = new_chart(f"Best {objective_label(study)} against {quantity}", 6.2 if priced else 4.4)
    heights = [2, 1] if priced else [1]
    column = figure.subplots(len(heights), sharex=True, height_ratios=heights, squeeze=False)[:, 0]

    proven = all(each["status"] == "optimal" for each in curve)
    name = "proven optimum" if proven else "best found"
    _draw(column[0], curve, "objective", marker="o", color=canvas.BLUE, label=name)
    heuristics = grouped([each for each in found if each["heuristic"]], "method")
    for (method, points), (colour, mark) in zip(heuristics.items(), cycle(_POINTS)):
        looks = {"marker": mark, "color": colour, "mfc": "none", "ms": 8, "linestyle": "none"}
        _draw(column[0], points, "objective", label=label(method), **looks)
    column[0].set_ylabel(objective_label(study))
    if priced:
        looks = {"marker": ".", "color": canvas.INK}
        _draw(column[1], priced, "cost_per_unit_avoided", label="mean cost per unit", **looks)
        looks = {"marker": ".", "color": canvas.GREY, "linestyle": "--"}
        _draw(column[1], priced, "marginal_cost_per_unit", label="cost of the last unit", **looks)
        column[1].set_title("cost of each unit of waste avoided")
    for axes in column:
        number_axis(axes.yaxis, ticks=5)
    canvas.hide_noise(column[0].yaxis)
    number_axis(column[-1].xaxis, style, ticks=8)
    column[-1].set_xlabel(label(quantity))
    canvas.legend_below(figure)
    return figure


def _draw(axes: Axes, records: Sequence[Record], key: str, **looks: Any) -> None:
    known = [record for record in records if record[key] is not None]
    if known:
        axes.plot([each["value"] for each in known], [each[key] for each in known], **looks)


def _finite(value: Any) -> bool:
    return is_number(value) and math.isfinite(value)
