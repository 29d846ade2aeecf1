"""An xlsx workbook: its sheets, and what they share."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from xml.etree.ElementTree import Element

from perishlot.base.errors import InputError, suggestion
from perishlot.base.likeness import key_of
from perishlot.base.validation import excerpt
from perishlot.tables.files.archive import Archive, namespace_of
from perishlot.tables.files.grid import find_header
from perishlot.tables.files.merges import Grid, spread_down
from perishlot.tables.files.number_formats import BUILT_IN, Show, shown_by
from perishlot.tables.files.worksheet import Shared, read_grid, text_in
from perishlot.tables.headings import Headings

_TRUE = ("1", "true")


class Workbook:
    def __init__(self, content: bytes) -> None:
        with _explaining():
            archive = self._archive = Archive(content)
            main = (
                link.part for link in archive.links("").values() if link.kind == "officeDocument"
            )
            part = next(main, "xl/workbook.xml")
            if part not in archive or not part.endswith(".xml") or part.startswith(("word", "ppt")):
                raise InputError("is not an xlsx workbook; save it as xlsx or CSV")
            self._root, self._links = archive.whole(part), archive.links(part)
            self._parts: dict[str, str] = {}
            self.visible: list[str] = []
            """The names of the sheets that are not hidden."""
            for sheet in self._root.iterfind("{*}sheets/{*}sheet"):
                ids = (value for key, value in sheet.items() if key.endswith("}id"))
                link, name = self._links[next(ids)], sheet.get("name", "")
                if link.kind == "worksheet":
                    self._parts[name] = link.part
                    self.visible += [name] * (sheet.get("state", "visible") == "visible")

    @property
    def sheets(self) -> list[str]:
        return list(self._parts)

    def grid(self, sheet: str) -> Grid:
        with _explaining():
            grid = read_grid(self._archive, self._parts[sheet], self._shared)
        spread_down(grid)
        return grid

    def find(self, sheet: str | int | None, headings: Headings, usual: str) -> tuple[str, Grid]:
        """The name and cells of `sheet`; by default of the one named `usual`, or with headings."""
        names = self.visible if sheet is None else [self._chosen(sheet)]
        found: dict[str, Grid] = {}
        for name in sorted(names, key=lambda name: key_of(name) != key_of(usual)):
            grid = self.grid(name)
            if len(names) == 1 or find_header(grid.rows, headings, at_least=2) is not None:
                found[name] = grid
                if key_of(name) == key_of(usual) or len(found) > 1:
                    break
        if len(found) != 1:
            raise InputError(
                f"{'more than one' if found else 'no'} sheet has the headings of {usual}; "
                f"give --sheet, and {suggestion('', map(excerpt, names))}"
            )
        return found.popitem()

    def _chosen(self, sheet: str | int) -> str:
        by_place = {str(place): name for place, name in enumerate(self._parts, 1)}
        by_name = {name.casefold(): name for name in self._parts}
        known = by_name | by_place if isinstance(sheet, int) else by_place | by_name
        if name := known.get(str(sheet).casefold()):
            return name
        shown = excerpt(str(sheet))
        raise InputError(
            f"--sheet: there is no sheet {shown}; {suggestion(shown, map(excerpt, self._parts))}"
        )

    @cached_property
    def _shared(self) -> Shared:
        texts: list[str] = []
        if part := self._part("sharedStrings"):
            for root in self._archive.growing(part):
                texts += _texts(root, root[:-1])
                del root[:-1]
            texts += _texts(root, root[:])
        return Shared(texts, self._formats(), self._was_calculated())

    def _part(self, kind: str) -> str | None:
        linked = (link.part for link in self._links.values() if link.kind == kind)
        part = next(linked, f"xl/{kind.lower()}.xml")
        return part if part in self._archive else None

    def _formats(self) -> dict[str | None, Show]:
        if not (part := self._part("styles")):
            return {}
        styles = self._archive.whole(part)
        codes = {str(number): code for number, code in BUILT_IN.items()} | {
            each.get("numFmtId", ""): each.get("formatCode", "")
            for each in styles.iterfind("{*}numFmts/{*}numFmt")
        }
        settings = self._root.find("{*}workbookPr")
        from_1904 = settings is not None and settings.get("date1904") in _TRUE
        shows = {number: shown_by(code, from_1904=from_1904) for number, code in codes.items()}
        return {
            str(place): show
            for place, style in enumerate(styles.iterfind("{*}cellXfs/{*}xf"))
            if (show := shows.get(style.get("numFmtId", "")))
        }

    def _was_calculated(self) -> bool:
        """A program that cannot calculate says nothing of it, or asks the next one to."""
        settings = self._root.find("{*}calcPr")
        if settings is None:
            return self._part("calcChain") is not None
        return not (
            settings.get("fullCalcOnLoad") in _TRUE
            or settings.get("calcId") == "0"
            or any(settings.get(key, "1") not in _TRUE for key in ("calcOnSave", "calcCompleted"))
        )


def _texts(root: Element, items: list[Element]) -> list[str]:
    namespace = namespace_of(root)
    return [text_in(item, namespace) for item in items]


@contextmanager
def _explaining() -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    # A damaged archive fails in many ways.
    except Exception as error:
        raise InputError(f"is not a sound xlsx workbook: {excerpt(str(error))}") from None
