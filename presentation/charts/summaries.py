"""Charts of many separate answers: a catalogue, and the published figures."""

from collections import Counter
from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from perishlot.data.figures import SOURCES
from perishlot.presentation.charts import canvas
from perishlot.presentation.charts.canvas import MOST_ROWS, label, new_chart
from perishlot.presentation.page import Column
from perishlot.presentation.pages.records import Record, grouped
from perishlot.studies.study import Study

_FEWEST_ROWS = 3
_STATUSES = {
    "optimal": canvas.GREEN,
    "feasible": canvas.BLUE,
    "unknown": canvas.ORANGE,
    "infeasible": canvas.PURPLE,
    "error": canvas.RED,
}
_VERDICTS = {
    "matches": (canvas.GREEN, "matches"),
    "improved": (canvas.BLUE, "improved on"),
    "explained": (canvas.ORANGE, "differs for a known cause"),
    "unexplained": (canvas.RED, "unexplained"),
}


def batch_chart(study: Study) -> Figure:
    """A count by status; below, a panel for each model, as a cost and a profit do not compare."""
    counts = dict(Counter(record["status"] for record in study).most_common())
    models = grouped([record for record in study if record["objective"] is not None], "model")
    most = max(MOST_ROWS // (len(models) or 1), _FEWEST_ROWS)
    rows = [len(counts), *(min(len(records), most) for records in models.values())]
    heights = [0.1 + 0.28 * count for count in rows]
    figure = new_chart("Catalogue", 0.6 + 0.65 * len(rows) + sum(heights))
    tally, *panels = figure.subplots(len(rows), height_ratios=heights, squeeze=False)[:, 0]

    colours = [_STATUSES[status] for status in counts]
    canvas.bars(tally, list(counts), Column("", list(counts.values())), colours)
    tally.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    tally.set_title("instances by status")
    for axes, (model, records) in zip(panels, models.items(), strict=True):
        _draw_largest(axes, model, records, most)
    return figure


def _draw_largest(axes: Axes, model: str, records: Sequence[Record], most: int) -> None:
    shown = sorted(records, key=lambda record: -record["objective"])[:most]
    objectives = Column("", [record["objective"] for record in shown], "money")
    colours = [_STATUSES[record["status"]] for record in shown]
    canvas.bars(axes, [record["instance"] for record in shown], objectives, colours)
    part = f", the {most} largest of {len(records):,}" if len(records) > most else ""
    axes.set_title(f"{label(model)}: objective{part}")


def reproduction_chart(study: Study) -> Figure:
    """A bar for each publication and verdict."""
    sources = grouped(study, "source")
    counts = {source: Counter(each["verdict"] for each in sources[source]) for source in sources}
    verdicts = [verdict for verdict in _VERDICTS if any(each[verdict] for each in counts.values())]
    height = 1.5 + len(sources) * (0.15 + 0.2 * len(verdicts))
    figure = new_chart("Published figures, computed again", height)
    axes = figure.add_subplot()
    for place, verdict in enumerate(verdicts):
        figures = [each[verdict] for each in counts.values()]
        texts = [f"{count:,}" if count else "" for count in figures]
        canvas.grouped_bars(axes, (place, len(verdicts)), figures, texts, *_VERDICTS[verdict])
    canvas.name_rows(axes, [SOURCES[source] for source in sources])
    canvas.number_axis(axes.xaxis)
    axes.margins(x=0.08)
    axes.set_xlabel("figures")
    canvas.legend_below(figure)
    return figure
