"""Make a workbook's archive safe for calamine, which trusts sizes and reads errors as empty."""

import io
import re
import zipfile
from collections.abc import Collection

from perishlot.base.errors import InputError
from perishlot.base.files.sizes import MOST_BYTES, MOST_CELLS, MOST_COMPRESSION, MOST_ROWS

_ALWAYS_UNPACKED = 2**24
_TAIL = 2**16
_CELL = rb"<(?:\w{1,9}:)?c"
_FILLED_CELL = re.compile(
    _CELL + rb"""\s(?:[^<>]{0,200}?\s)?r=["']([A-Za-z]+)(\d+)["'][^<>]{0,200}+(?<!/)>"""
)
_UNPLACED_CELL = re.compile(_CELL + rb"(?:>|\s(?![^<>]{0,200}\br=))")
_ROW = re.compile(rb"""<(?:\w{1,9}:)?row\b(?:[^<>]{0,200}?\sr=["'](\d+))?""")
_SHARED_TEXT = re.compile(rb"<(?:\w{1,9}:)?si[\s/>]")
_SHARED_CELL = re.compile(rb"""\st=["']s["'][^<>]{0,200}+>\s*+<(?:\w{1,9}:)?v>(\d+)""")
_ERROR_TYPE = re.compile(rb"""(%s\s(?:[^<>]{0,200}\s)?t=["'])e(?=["'])""" % _CELL)
_UNCOMPUTED = re.compile(
    rb"""<c r="(\w+)"(?![^<>]*t="str")[^<>]{0,200}+><f(?:[^<>]*/>|[^<>]*>[^<]*</f>)"""
    rb"(?:<v ?/>|<v></v>)?</c>"
)


def repacked(content: bytes) -> io.BytesIO:
    """An archive of the workbook's XML alone, within the limits, with faulty cells as text."""
    parts = _unpack(content)
    if not any(name.lower().endswith("workbook.xml") for name in parts):
        raise InputError("is not an xlsx workbook; save it as xlsx or CSV")
    sheets = {name: xml for name, xml in parts.items() if b"sheetData" in xml}
    for xml in sheets.values():
        # The end of a sheet shows at once that it is too long.
        _check_extent(xml[-_TAIL:])
        _check_extent(xml)
    _check_shared_text(parts.values())
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as copy:
        for name, xml in parts.items():
            copy.writestr(name, _with_faults_as_text(xml) if name in sheets else xml)
    archive.seek(0)
    return archive


def _unpack(content: bytes) -> dict[str, bytes]:
    most = min(MOST_BYTES, max(_ALWAYS_UNPACKED, MOST_COMPRESSION * len(content)))
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        parts = [each for each in archive.infolist() if each.filename.endswith((".xml", ".rels"))]
        if sum(part.file_size for part in parts) > most:
            raise InputError(f"unpacks to more than the limit for its size, {most // 2**20:,} MiB")
        unpacked = {}
        for part in parts:
            with archive.open(part) as file:
                # With a size, no more is unpacked than the archive owned up to.
                unpacked[part.filename] = file.read(part.file_size + 1)
    return unpacked


def _check_shared_text(parts: Collection[bytes]) -> None:
    """A text is stored once, but copied for every cell that shows it."""
    sizes = [len(text) for xml in parts for text in _SHARED_TEXT.split(xml)[1:]]
    places = (int(cell[1]) for xml in parts for cell in _SHARED_CELL.finditer(xml))
    if sum(sizes[place] for place in places if place < len(sizes)) > MOST_BYTES:
        raise InputError(f"holds more text than the limit of {MOST_BYTES // 2**20:,} MiB")


def _check_extent(xml: bytes) -> None:
    """Calamine allocates the whole rectangle up to the farthest cell that is filled."""
    letters, rows = set(), 0
    for cell in _FILLED_CELL.finditer(xml):
        letters.add(cell[1])
        rows = max(rows, int(cell[2]))
    last = max(letters, key=lambda name: (len(name), name.upper()), default=b"")[:9].upper()
    columns = sum((letter - 64) * 26**power for power, letter in enumerate(reversed(last)))
    # A cell or a row that states no place follows the one before it.
    if _UNPLACED_CELL.search(xml):
        _, *pieces = _ROW.split(xml)
        numbers = pieces[::2]
        rows = max([rows, *map(int, filter(None, numbers))]) + sum(not each for each in numbers)
        columns += max((len(re.findall(_CELL + rb"\b", row)) for row in pieces[1::2]), default=0)
    if rows > MOST_ROWS or rows * columns > MOST_CELLS:
        raise InputError(
            f"a sheet reaches to row {rows:,} and column {columns:,}, past the limit of "
            f"{MOST_ROWS:,} rows or {MOST_CELLS:,} cells; clear what lies outside the table"
        )


def _with_faults_as_text(xml: bytes) -> bytes:
    """Otherwise #REF!, or a formula that was never computed, would silently lift a limit."""
    if b't="e"' in xml or b"t='e'" in xml:
        xml = _ERROR_TYPE.sub(rb"\1str", xml)
    if b"<f" in xml:
        xml = _UNCOMPUTED.sub(rb'<c r="\1" t="str"><v>=(formula with no saved value)</v></c>', xml)
    return xml
