"""A merged cell shows one value for all the rows and columns that it covers."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from perishlot.base.errors import InputError
from perishlot.base.files.sizes import MOST_CELLS


class Area(NamedTuple):
    """A rectangle of cells, by the places from 0 of its first and last row and column."""

    top: int
    left: int
    bottom: int
    right: int


class Grid(NamedTuple):
    """The rows of a sheet or a text file. An empty cell is "", and rows may differ in length."""

    rows: list[list[object]]
    merged: Sequence[Area] = ()


def spread_down(grid: Grid) -> None:
    """Repeat each merged value in the rows that it covers, unless they hold nothing else."""
    covered = list(_covered(grid))
    # LibreOffice can keep the values that a merge hides.
    for area, place in covered:
        row, first = grid.rows[place], area.left + (place == area.top)
        row[first : area.right + 1] = [""] * len(row[first : area.right + 1])
    filled = {place for _, place in covered if any(cell != "" for cell in grid.rows[place])}
    for area, place in covered:
        if place in filled and area.left < len(grid.rows[area.top]):
            _fill(grid.rows[place], [area.left], grid.rows[area.top][area.left])


def spread_across(grid: Grid, header: int) -> None:
    """Repeat each merged value under the headings that it covers. Titles and notes stay single."""
    headed = [at for at, cell in enumerate(grid.rows[header]) if cell != ""]
    for area, place in _covered(grid):
        row = grid.rows[place]
        if area.left == area.right or place == header or area.left >= len(row):
            continue
        if len(row) - row.count("") > 1 or (place < header and area.left > headed[0]):
            _fill(row, [at for at in headed if area.left < at <= area.right], row[area.left])


def _covered(grid: Grid) -> Iterator[tuple[Area, int]]:
    size = 0
    for area in grid.merged:
        places = range(area.top, min(area.bottom + 1, len(grid.rows)))
        size += len(places)
        if size > MOST_CELLS:
            raise InputError(f"has more merged cells than the limit of {MOST_CELLS:,}")
        for place in places:
            yield area, place


def _fill(row: list[object], columns: Sequence[int], value: object) -> None:
    if columns and value != "":
        row += [""] * (columns[-1] + 1 - len(row))
        for column in columns:
            row[column] = value
