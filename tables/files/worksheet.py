"""Read one sheet's XML into the cells that it shows."""

import re
from collections.abc import Mapping, Sequence
from datetime import datetime, time
from functools import lru_cache
from typing import NamedTuple
from xml.etree.ElementTree import Element

from perishlot.base.errors import InputError
from perishlot.base.files.sizes import MOST_BYTES, MOST_CELLS, MOST_ROWS
from perishlot.tables.cells import UNCALCULATED, Faulty
from perishlot.tables.files.archive import Archive, namespace_of
from perishlot.tables.files.merges import Area, Grid
from perishlot.tables.files.number_formats import Show

# Writers escape only what XML cannot hold, and spaces and the underscore itself. So any other
# such text, as in a_x0041_b, was typed.
_ESCAPE = re.compile(r"_x(00[01][0-9A-F]|0020|005F|007F|FFF[EF])_", re.IGNORECASE)
_AREA = re.compile(r"\$?([A-Z]{1,3})\$?(\d+)(?::\$?([A-Z]{1,3})\$?(\d+))?", re.IGNORECASE)
_DIGITS = "0123456789"


class Shared(NamedTuple):
    """What a workbook holds for all its sheets."""

    texts: Sequence[str]
    formats: Mapping[str | None, Show]
    """By the number of a cell's style, for those that do more than show a number."""
    was_calculated: bool
    """False if a program wrote it that may put 0 in place of a formula's value."""


def text_in(element: Element, namespace: str) -> str:
    """A text, which may be in several runs. A guide to pronunciation is no part of it."""
    text = _unescaped(element.findtext(namespace + "t", ""))
    for run in element.findall(namespace + "r"):
        text += _unescaped(run.findtext(namespace + "t", ""))
    return text.strip()


def read_grid(archive: Archive, part: str, shared: Shared) -> Grid:
    reader = _Reader(shared)
    for root in archive.growing(part):
        namespace = namespace_of(root)
        data = root.find(namespace + "sheetData")
        if data is not None:
            # The last row may not be whole yet.
            reader.add(data[:-1], namespace)
            del data[:-1]
    if data is not None:
        reader.add(data[:], namespace)
    reader.mark_uncalculated()
    merged = root.iterfind(f"{namespace}mergeCells/{namespace}mergeCell")
    return Grid(reader.rows, [_area(each.get("ref", "")) for each in merged])


class _Reader:
    def __init__(self, shared: Shared) -> None:
        self.rows: list[list[object]] = []
        self._shared = shared
        self._number = self._width = self._characters = 0
        self._doubtful: list[Area] = []
        self._uncalculated: list[Area] = []
        self._calculated_columns: set[int] = set()

    def add(self, rows: Sequence[Element], namespace: str) -> None:
        cell_tag, value_tag, formula_tag = (namespace + tag for tag in ("c", "v", "f"))
        formats = self._shared.formats
        for row in rows:
            # A row or cell that states no place follows the one before it.
            self._number = int(row.get("r") or self._number + 1)
            cells: list[object] = []
            column = -1
            for cell in row.findall(cell_tag):
                place = cell.get("r")
                column = _column(place.rstrip(_DIGITS)) if place else column + 1
                kind, saved = cell.get("t", "n"), cell.findtext(value_tag)
                value: object
                if kind == "n" and saved:
                    try:
                        value = float(saved)
                    except ValueError:
                        value = saved.strip()
                    else:
                        if formats and (show := formats.get(cell.get("s", "0"))):
                            value = show(value)
                else:
                    value = self._other(cell, kind, saved, namespace)
                if (formula := cell.find(formula_tag)) is not None:
                    self._note_formula(formula, kind, saved, value, column)
                if value == "":
                    continue
                if column == len(cells):
                    cells.append(value)
                else:
                    _put(cells, column, value)
            if cells:
                stated = row.get("r") or not place
                self._keep(cells, self._number if stated else _area(place or "").top + 1)

    def mark_uncalculated(self) -> None:
        """A 0 is real where another formula of its column has a value."""
        doubtful = [area for area in self._doubtful if area.left not in self._calculated_columns]
        size = 0
        for area in self._uncalculated + doubtful:
            size += (area.bottom - area.top + 1) * (area.right - area.left + 1)
            _check_extent(area.bottom + 1, area.right + 1, size)
            for number in range(area.top + 1, area.bottom + 2):
                self._keep(
                    [*[""] * area.left, *[UNCALCULATED] * (area.right - area.left + 1)], number
                )

    def _other(self, cell: Element, kind: str, saved: str | None, namespace: str) -> object:
        if kind == "inlineStr" and (inline := cell.find(namespace + "is")) is not None:
            return text_in(inline, namespace)
        if kind == "e":
            return Faulty(saved or "#N/A")
        if not saved:
            return ""
        if kind == "s":
            # A text is stored once, but is worked on for every cell that shows it.
            text = self._shared.texts[int(saved)]
            self._characters += len(text)
            if self._characters > MOST_BYTES:
                raise InputError(f"holds more text than the limit of {MOST_BYTES // 2**20:,} MiB")
            return text
        if kind == "b":
            return saved.strip().lower() not in ("0", "false")
        return _iso_moment(saved) if kind == "d" else _unescaped(saved).strip()

    def _note_formula(
        self, formula: Element, kind: str, saved: str | None, value: object, column: int
    ) -> None:
        is_text = kind in ("str", "inlineStr") and (saved is not None or value != "")
        is_missing = not is_text and not (saved or "").strip()
        is_blank = value == "" or (kind != "s" and re.fullmatch(r"\s*0\.?0*\s*", saved or ""))
        if not is_missing and (self._shared.was_calculated or not is_blank):
            self._calculated_columns.add(column)
            return
        area = Area(self._number - 1, column, self._number - 1, column)
        if formula.get("t") == "array" and (spread := formula.get("ref")):
            area = _area(spread)
        (self._uncalculated if is_missing else self._doubtful).append(area)

    def _keep(self, cells: list[object], number: int) -> None:
        rows = self.rows
        self._width = max(self._width, len(cells))
        _check_extent(max(number, len(rows)), self._width)
        if number > len(rows):
            rows.extend([] for _ in range(number - 1 - len(rows)))
            rows.append(cells)
            return
        for column, cell in enumerate(cells):
            if cell != "":
                _put(rows[number - 1], column, cell)


def _put(cells: list[object], column: int, value: object) -> None:
    cells += [""] * (column + 1 - len(cells))
    cells[column] = value


def _check_extent(rows: int, columns: int, cells: int = 0) -> None:
    if rows > MOST_ROWS or rows * columns > MOST_CELLS or cells > MOST_CELLS:
        raise InputError(
            f"a sheet reaches to row {rows:,} and column {columns:,}, past the limit of "
            f"{MOST_ROWS:,} rows or {MOST_CELLS:,} cells; clear what lies outside the table"
        )


@lru_cache(maxsize=2**14)
def _column(letters: str) -> int:
    """The place from 0 of a column such as AB."""
    letters = letters.strip("$").upper()
    if not re.fullmatch("[A-Z]{1,3}", letters):
        raise ValueError(f"no column is named {letters}")
    return int(sum((ord(each) - 64) * 26**power for power, each in enumerate(letters[::-1]))) - 1


def _area(reference: str) -> Area:
    if not (found := _AREA.fullmatch(reference.strip())):
        raise ValueError(f"no cells are named {reference}")
    top, bottom = sorted((int(found[2]) - 1, int(found[4] or found[2]) - 1))
    left, right = sorted((_column(found[1]), _column(found[3] or found[1])))
    return Area(top, left, bottom, right)


def _unescaped(text: str) -> str:
    if "_x" in text:
        text = _ESCAPE.sub(lambda found: chr(int(found[1], 16)), text)
    return text


def _iso_moment(text: str) -> object:
    try:
        moment = datetime.fromisoformat(text).replace(tzinfo=None)
    except ValueError:
        return text
    return moment.date() if moment.time() == time() else moment
