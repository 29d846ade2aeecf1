"""Read the sheets of an xlsx workbook into rows of cells."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from perishlot.base.errors import InputError, suggestion
from perishlot.base.validation import excerpt
from perishlot.tables.files.archive import repacked
from perishlot.tables.files.grid import find_header
from perishlot.tables.headings import Headings
from perishlot.tables.records import plain_cell


def read_sheet(
    content: bytes, sheet: str | int | None, headings: Headings, usual: str
) -> tuple[str, list[list[object]]]:
    """The name and rows of `sheet`; by default of the one named `usual`, or that has headings."""
    with _explaining():
        book = CalamineWorkbook.from_filelike(repacked(content))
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
