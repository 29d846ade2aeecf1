"""A page in the terminal. Rich is given `Text`, never a string that it would read as markup."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table as Grid
from rich.text import Text

from perishlot.formulations.mistakes import printable
from perishlot.solvers.presentation.page import TONES, Column, Page, Table, rows_left_out
from perishlot.solvers.presentation.spelling import shortened, spell_column

_COLOURS = {"good": "green", "fair": "yellow", "bad": "red"}
_GUTTER = 2
_NARROWEST_WRAP = 20
_LONGEST_TEXT = 400
_RULED = box.Box("    \n    \n ── \n    \n ── \n ── \n    \n    \n")
_RULED_IN_ASCII = box.Box("    \n    \n -- \n    \n -- \n -- \n    \n    \n", ascii=True)


class _Spelt(NamedTuple):
    column: Column
    cells: list[str]
    width: int


def print_page(console: Console, page: Page, *, full: bool = False) -> None:
    """Print a page; unless `full`, only as many rows as can be taken in at a glance."""
    heading = _text(console, page.title, "bold")
    if page.status:
        heading = Text.assemble((page.status, f"bold {_colour(page.status)}"), ": ", heading)
    console.print(heading)
    for fact in page.facts:
        console.print(_text(console, fact))
    for table in page.tables:
        if full or table.glance != 0:
            _print_table(console, table, None if full else table.glance)
    if page.notes:
        console.print()
    for note in page.notes:
        lines = _text(console, note).wrap(console, max(console.width - 2, 1))
        for place, line in enumerate(lines):
            line.rstrip()
            console.print(Text("  " if place else "- ") + line)


def _print_table(console: Console, table: Table, most_rows: int | None) -> None:
    shown = table.head(most_rows)
    columns = [_spelt(console, column) for column in shown.columns]
    for place, group in enumerate(_groups(columns, shown.labels, console.width)):
        console.print()
        if table.title and not place:
            console.print(_text(console, table.title, "bold"))
        console.print(_grid(console, group, totalled=shown.totalled))
    if more := len(table) - len(shown):
        console.print(Text(f"{rows_left_out(more)}; --full or --out FILE gives all", "dim"))


def _spelt(console: Console, column: Column) -> _Spelt:
    cells = [_encodable(console, shortened(cell, _LONGEST_TEXT)) for cell in spell_column(column)]
    return _Spelt(column, cells, max(map(cell_len, [*cells, *column.heading.split()])))


def _groups(columns: list[_Spelt], labels: int, room: int) -> Iterator[list[_Spelt]]:
    """Columns in runs that fit the screen, each led by the labels. No number is ever cut."""
    leading = columns[:labels]
    group = list(leading)
    for column in columns[labels:]:
        if len(group) > len(leading) and _width([_tightest(c) for c in (*group, column)]) > room:
            yield _fitted(group, room)
            group = list(leading)
        group.append(column)
    yield _fitted(group, room)


def _tightest(spelt: _Spelt) -> _Spelt:
    """The column with its long texts wrapped."""
    if spelt.width <= _NARROWEST_WRAP:
        return spelt
    longest_word = max(cell_len(word) for cell in spelt.cells for word in cell.split(" "))
    width = min(max(longest_word, _NARROWEST_WRAP), 2 * _NARROWEST_WRAP, spelt.width)
    return spelt._replace(width=width)


def _fitted(group: list[_Spelt], room: int) -> list[_Spelt]:
    """Share out spare room: first to wrapped cells, then to wrapped headings."""
    fitted = [_tightest(spelt) for spelt in group]
    for wishes in ([c.width for c in group], [cell_len(c.column.heading) for c in group]):
        for place in sorted(range(len(group)), key=wishes.__getitem__):
            width = fitted[place].width
            extra = min(wishes[place] - width, room - _width(fitted))
            fitted[place] = fitted[place]._replace(width=width + max(extra, 0))
    return fitted


def _width(group: Sequence[_Spelt]) -> int:
    return sum(spelt.width for spelt in group) + _GUTTER * (len(group) - 1)


def _grid(console: Console, group: Sequence[_Spelt], *, totalled: bool) -> Grid:
    grid = Grid(
        box=_RULED_IN_ASCII if console.options.ascii_only else _RULED,
        show_edge=False,
        padding=(0, 1, 0, 0),
        pad_edge=False,
        border_style="dim",
        header_style="",
    )
    for spelt in group:
        grid.add_column(
            _text(console, spelt.column.heading),
            justify="left" if spelt.column.holds_text else "right",
            max_width=spelt.width,
            overflow="fold",
        )
    rows = list(zip(*(spelt.cells for spelt in group), strict=True))
    for place, row in enumerate(rows, start=1):
        cells = [
            Text(cell, _colour(cell) if spelt.column.style == "state" else "")
            for spelt, cell in zip(group, row, strict=True)
        ]
        grid.add_row(*cells, style="bold" if totalled and place == len(rows) else None)
    return grid


def _colour(state: str) -> str:
    return _COLOURS[TONES[state]] if state in TONES else ""


def _text(console: Console, text: str, style: str = "") -> Text:
    return Text(_encodable(console, printable(text)), style)


def _encodable(console: Console, text: str) -> str:
    """Spell out what the console cannot show now, so that the columns still line up."""
    return text.encode(console.encoding, "backslashreplace").decode(console.encoding)
