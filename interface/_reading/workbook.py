"""Read the sheets of an xlsx workbook into rows of cells."""

import io
import re
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from perishlot._reading.grid import find_header
from perishlot._reading.sizes import MOST_BYTES, MOST_CELLS, MOST_COMPRESSION, MOST_ROWS
from perishlot.formulations.errors import InputError, suggestion
from perishlot.formulations.mistakes import excerpt
from perishlot.formulations.tables.headings import Headings
from perishlot.formulations.tables.records import plain_cell

_ALWAYS_UNPACKED = 2**24
_CELL = rb"<(?:\w{1,9}:)?c"
_FILLED_CELL = re.compile(
    _CELL + rb"""\s(?:[^<>]{0,200}?\s)?r=["']([A-Za-z]+)(\d+)["'][^<>]{0,200}+(?<!/)>"""
)
_ERROR_TYPE = re.compile(rb"""(%s\s(?:[^<>]{0,200}\s)?t=["'])e(?=["'])""" % _CELL)
_UNCOMPUTED = re.compile(
    rb"""<c r="(\w+)"(?![^<>]*t="str")[^<>]{0,200}+><f(?:[^<>]*/>|[^<>]*>[^<]*</f>)"""
    rb"(?:<v ?/>|<v></v>)?</c>"
)


def read_sheet(
    content: bytes, sheet: str | int | None, headings: Headings, usual: str
) -> tuple[str, list[list[object]]]:
    """The name and rows of `sheet`; by default of the one named `usual`, or that has headings."""
    with _explaining():
        book = CalamineWorkbook.from_filelike(_repacked(content))
        sheets = [each for each in book.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet]
    if sheet is not None:
        names = [_chosen(sheet, [each.name for each in sheets])]
    else:
        names = [each.name for each in sheets if each.visible == SheetVisibleEnum.Visible]
    found: dict[str, list[list[object]]] = {}
    for name in sorted(names, key=lambda name: name.lower() != usual):
        with _explaining():
            cells = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
        rows = [
            [cell if type(cell) is float else plain_cell(cell) for cell in row] for row in cells
        ]
        if len(names) == 1 or find_header(rows, headings, at_least=2) is not None:
            found[name] = rows
            if name.lower() == usual or len(found) > 1:
                break
    if len(found) != 1:
        raise InputError(
            f"{'more than one' if found else 'no'} sheet has the headings of {usual}; "
            f"give --sheet, and {suggestion('', map(excerpt, names))}"
        )
    return found.popitem()


def _chosen(sheet: str | int, names: Sequence[str]) -> str:
    by_place = {str(place): name for place, name in enumerate(names, 1)}
    by_name = {name.casefold(): name for name in names}
    known = by_name | by_place if isinstance(sheet, int) else by_place | by_name
    if name := known.get(str(sheet).casefold()):
        return name
    shown = excerpt(str(sheet))
    raise InputError(
        f"--sheet: there is no sheet {shown}; {suggestion(shown, map(excerpt, names))}"
    )


@contextmanager
def _explaining() -> Iterator[None]:
    try:
        yield
    except (InputError, KeyboardInterrupt):
        raise
    # A damaged archive fails in many ways, and a panic in calamine's Rust is no Exception.
    except BaseException as error:
        raise InputError(f"is not a sound xlsx workbook: {excerpt(str(error))}") from None


def _repacked(content: bytes) -> io.BytesIO:
    """The workbook's XML, checked for size, and with no cell that calamine would take for empty."""
    repacked = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as given, zipfile.ZipFile(repacked, "w") as copy:
        parts = {
            part.filename: part
            for part in given.infolist()
            if part.filename.lower().endswith((".xml", ".rels"))
        }
        if not any(name.lower().endswith("workbook.xml") for name in parts):
            raise InputError("is not an xlsx workbook; save it as xlsx or CSV")
        most = min(MOST_BYTES, max(_ALWAYS_UNPACKED, MOST_COMPRESSION * len(content)))
        if sum(part.file_size for part in parts.values()) > most:
            raise InputError(f"unpacks to more than the limit for its size, {most // 2**20:,} MiB")
        for name, part in parts.items():
            with given.open(part) as file:
                # With a size, no more is unpacked than the archive owned up to.
                xml = file.read(part.file_size + 1)
            if b"sheetData" in xml:
                _check_extent(xml)
                xml = _with_faults_as_text(xml)
            copy.writestr(name, xml)
    repacked.seek(0)
    return repacked


def _check_extent(xml: bytes) -> None:
    """Calamine allocates the whole rectangle up to the farthest cell that is filled."""
    letters, rows = set(), 0
    for cell in _FILLED_CELL.finditer(xml):
        letters.add(cell[1])
        rows = max(rows, int(cell[2]))
    last = max(letters, key=lambda name: (len(name), name.upper()), default=b"")[:9].upper()
    columns = sum((letter - 64) * 26**power for power, letter in enumerate(reversed(last)))
    if rows > MOST_ROWS or rows * columns > MOST_CELLS:
        raise InputError(
            f"a sheet reaches to cell {last.decode()}{rows}, past the limit of {MOST_ROWS:,} rows "
            f"or {MOST_CELLS:,} cells; clear what lies outside the table"
        )


def _with_faults_as_text(xml: bytes) -> bytes:
    """Otherwise #REF!, or a formula that was never computed, would silently lift a limit."""
    if b't="e"' in xml or b"t='e'" in xml:
        xml = _ERROR_TYPE.sub(rb"\1str", xml)
    if b"<f" in xml:
        xml = _UNCOMPUTED.sub(rb'<c r="\1" t="str"><v>=(formula with no saved value)</v></c>', xml)
    return xml
