"""What all charts share: their looks, and text that stays text."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from io import BytesIO
from typing import Any, Literal

import matplotlib
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.font_manager import fontManager
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.ticker import FuncFormatter, MaxNLocator

from perishlot.base.errors import PerishlotWarning
from perishlot.presentation.page import Column, Style
from perishlot.presentation.spelling import shortened, spell

# Told apart with any colour vision (Okabe and Ito's palette).
BLUE, ORANGE, GREEN, RED, PURPLE = "#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7"
SKY, GREY, INK = "#56b4e9", "#8a9099", "#24292f"

WIDTH = 9.0
MOST_ROWS = 20
_NARROWEST_AXIS = 2e-4

# For names in scripts that Matplotlib's own font lacks.
_FALLBACK_FONTS = (
    "Noto Sans CJK JP",
    "Noto Sans CJK SC",
    "Noto Sans Devanagari",
    "Noto Sans Thai",
    "Arial Unicode MS",
    "Microsoft YaHei",
    "Malgun Gothic",
    "Nirmala UI",
    "Leelawadee UI",
)
_LOOKS: dict[Any, Any] = {
    "axes.axisbelow": True,
    "axes.edgecolor": GREY,
    "axes.facecolor": "white",
    "axes.grid": True,
    "axes.labelcolor": INK,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "figure.facecolor": "white",
    "font.size": 9,
    "grid.color": "#e8eaed",
    "legend.frameon": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "perishlot",
    "text.color": INK,
    "text.parse_math": True,
    "text.usetex": False,
    "xtick.color": GREY,
    "xtick.labelcolor": INK,
    "ytick.color": GREY,
    "ytick.labelcolor": INK,
}


class Chart(Figure):
    """A figure that pyplot does not hold on to, and that a notebook shows all the same."""

    def _repr_png_(self) -> bytes:
        return render(self, "png", dpi=100)


@contextmanager
def house_style() -> Iterator[None]:
    with matplotlib.rc_context({**_LOOKS, "font.family": _fonts()}):
        yield


@cache
def _fonts() -> list[str]:
    installed = {font.name for font in fontManager.ttflist}
    return ["DejaVu Sans", *(name for name in _FALLBACK_FONTS if name in installed), "sans-serif"]


def render(figure: Figure, kind: Literal["png", "svg"], dpi: int = 150) -> bytes:
    stream = BytesIO()
    metadata = {"Date": None, "Creator": None} if kind == "svg" else None
    with house_style(), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        figure.savefig(stream, format=kind, dpi=dpi, metadata=metadata)
    others = [each for each in caught if "missing from" not in str(each.message)]
    for each in others:
        warnings.warn(each.message, stacklevel=2)
    if kind == "png" and len(others) < len(caught):
        warnings.warn(
            "no font here has every letter of the names; SVG and HTML use the viewer's fonts",
            PerishlotWarning,
            stacklevel=2,
        )
    return stream.getvalue()


def new_chart(title: str, height: float) -> Chart:
    figure = Chart(figsize=(WIDTH, height), layout=ConstrainedLayoutEngine(h_pad=0.07, w_pad=0.08))
    figure.suptitle(label(title, 100), x=0.01, ha="left", fontsize=12, fontweight="bold")
    return figure


def label(text: object, width: int = 36) -> str:
    """Text on one short line, in which dollar signs do not start a formula."""
    return shortened(spell(text), width).replace("$", r"\$")


def number_axis(axis: Axis, style: Style = "number", ticks: int = 6) -> None:
    """Ticks in full, with no offset or power of ten set aside."""
    axis.set_major_locator(MaxNLocator(ticks, steps=[1, 2, 5, 10]))
    scale, unit = (100, "%") if style in ("share", "change") else (1, "")
    sign = "+" if style == "change" else ""

    def tick(value: float, _: int) -> str:
        return f"{round(value * scale, 12):{sign if value else ''}z,.10g}{unit}"

    axis.set_major_formatter(FuncFormatter(tick))


def hide_noise(axis: Axis) -> None:
    """Keep an axis of objectives wide enough that equal ones do not seem to differ."""
    low, high = axis.get_view_interval()
    middle = (low + high) / 2
    if high - low < (span := _NARROWEST_AXIS * abs(middle)):
        set_limits = axis.axes.set_xlim if axis is axis.axes.xaxis else axis.axes.set_ylim
        set_limits(middle - span / 2, middle + span / 2)


def name_rows(axes: Axes, names: Sequence[object], width: int = 36) -> None:
    """One row for each name, from the top down."""
    axes.set_yticks(range(len(names)), [label(name, width) for name in names])
    axes.set_ylim(len(names) - 0.4, -0.6)
    axes.tick_params(axis="y", length=0)
    axes.grid(False, axis="y")


def height_for(rows: int) -> float:
    return 1.3 + 0.32 * rows


def legend_below(figure: Figure) -> None:
    """Each label once, and clear of the data."""
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries.update(zip(labels, handles, strict=True))
    if entries:
        figure.legend(entries.values(), entries, loc="outside lower center", ncols=4)


def bars(axes: Axes, names: Sequence[object], values: Column, colours: Any = BLUE) -> None:
    """Labelled bars, one below the other."""
    drawn = axes.barh(range(len(names)), values.values, height=0.62, color=colours)
    axes.bar_label(drawn, list(map(spell, values.values, values.styles)), padding=4)
    name_rows(axes, names, 44)
    number_axis(axes.xaxis)
    axes.margins(x=0.18)
    axes.set_xlabel(label(values.heading, 80))


def grouped_bars(
    axes: Axes,
    series: tuple[int, int],
    values: Sequence[float],
    texts: Sequence[str],
    colour: str,
    name: str,
) -> None:
    """One of several bars in each row. `series` is its place among them, and their number."""
    place, count = series
    thickness = 0.72 / count
    rows = [row - 0.36 + (place + 0.5) * thickness for row in range(len(values))]
    drawn = axes.barh(rows, values, thickness, color=colour, label=name)
    axes.bar_label(drawn, texts, padding=3, size=8)
