"""Match a table's headings to fields, and refuse those that would be misread."""

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from difflib import SequenceMatcher
from typing import NamedTuple

from pydantic import BaseModel

from perishlot.base.errors import InputError, suggestion
from perishlot.base.likeness import is_misspelt, meant_by
from perishlot.base.validation import excerpt
from perishlot.tables.notes import split_note, without_brackets
from perishlot.tables.table import Table

_CEILING = re.compile(r"(?<![a-z])(?:limit|cap)(?![a-z])", re.IGNORECASE)
_LONGEST_HEADING = 200
_MOST_SHOWN = 10
# How alike a heading and a field must be to count as a misspelling. Where the field has a column
# already, a likeness is more often chance: ordering_code beside ordering_cost.
_LIKE_ABSENT, _LIKE_PRESENT = 0.8, 0.9


class Column(NamedTuple):
    place: int
    note: str
    """What the heading says beside the name, such as a unit."""
    chosen: bool
    """Whether the user said which field it holds."""
    is_named: bool = True
    """Whether the heading has the field's name."""


class Headings:
    """What the headings of a table of `record`s may be."""

    def __init__(
        self,
        record: type[BaseModel],
        columns: Mapping[str, str] | None = None,
        ignore: Iterable[str] = (),
        preset: Mapping[str, object] | None = None,
    ) -> None:
        self.fields = record.model_fields
        self.preset = {key: value for key, value in (preset or {}).items() if key in self.fields}
        self.required = [
            name
            for name, field in self.fields.items()
            if field.is_required() and name not in self.preset
        ]
        self._known = {_key(name): name for name in self.fields}
        self._ignored = {_key(heading) for heading in ignore}
        self._renamed = dict(columns or {})
        self._chosen = {_key(heading): field for heading, field in self._renamed.items()}
        for field in self._chosen.values():
            if field not in self.fields:
                shown = excerpt(field)
                raise InputError(f"--column: no field is {shown}; {suggestion(shown, self.fields)}")
        row = record.__name__.lower()
        self._names = (row, f"{row}name", f"{row}s", f"{row}id")

    def field_of(self, heading: str) -> str | None:
        key = _key(heading)
        if key in self._ignored or key in self._chosen:
            return self._chosen.get(key)
        field = self._known.get(_key(without_brackets(heading[:_LONGEST_HEADING])))
        return None if field in self._chosen.values() else field

    def count_in(self, row: Sequence[object]) -> int:
        """How many fields a row names: the more, the likelier that it is the header."""
        return len({self.field_of(cell) for cell in row if cell and isinstance(cell, str)} - {None})

    def match(self, table: Table) -> dict[str, Column]:
        """The column of each field that has one. Warns of the columns that are left out."""
        keys = [_key(heading) for heading in table.headings]
        parts = [split_note(heading[:_LONGEST_HEADING]) for heading in table.headings]
        found: dict[str, Column] = {}
        for place, heading in enumerate(table.headings):
            if (field := self.field_of(heading)) is None:
                continue
            if field in found:
                raise table.error(
                    f"columns {found[field].place + 1} and {place + 1} both hold {field}; "
                    "remove or rename one"
                )
            name, note = parts[place]
            found[field] = Column(
                place, note, keys[place] in self._chosen, _key(name) == _key(field)
            )
        # "Demand Rate per week" is the column of its field only if no other is.
        for place, (name, note) in enumerate(parts):
            field = self._known.get(_key(name))
            is_free = keys[place] not in self._ignored and keys[place] not in self._chosen
            if field and field not in ("name", *found) and is_free:
                found[field] = Column(place, note, chosen=False)
        for alias in self._names:
            if "name" not in found and alias in keys and alias not in self._ignored:
                found["name"] = Column(keys.index(alias), "", chosen=False)
        for heading in self._renamed:
            if _key(heading) not in keys:
                hint = suggestion(excerpt(heading), map(excerpt, table.headings))
                raise table.error(f"--column: no column is headed {excerpt(heading)}; {hint}")
        used = {column.place for column in found.values()}
        spare = [
            place
            for place, key in enumerate(keys)
            if place not in used and key not in self._ignored
        ]
        self._judge(table, found, spare)
        return found

    def _judge(self, table: Table, found: Mapping[str, Column], spare: Sequence[int]) -> None:
        faults, meant = [], set()
        for place in spare:
            heading = excerpt(table.headings[place])
            way_out = f'--ignore-column "{heading}"'
            if field := self._misspelt(heading, found):
                meant.add(field)
                faults.append(self._advice(heading, field))
            elif _words(heading)[:1] in (["max"], ["min"]):
                if field := meant_by(without_brackets(heading), self.fields.keys() - found.keys()):
                    faults.append(self._advice(heading, field))
                    continue
                limits = [name for name in self.fields if name.startswith(("max_", "min_"))]
                faults.append(
                    f"column {heading}: is not a limit that a row can have "
                    f"({', '.join(limits) or 'there are none'}); name one of these with "
                    f'--column "{heading}=FIELD", move it to [limits], or give {way_out}'
                )
            if len(faults) >= _MOST_SHOWN:
                break
        missing = [field for field in self.required if field not in found and field not in meant]
        faults += [
            f'column {field}: is required; add it, or point to it with --column "HEADING={field}"'
            for field in missing
        ]
        unknown = [
            excerpt(table.headings[place]) or f"{place + 1} (no heading)"
            for place in spare
            if table.headings[place] or any(cell != "" for cell in table.columns[place])
        ]
        listed = ", ".join(unknown[:_MOST_SHOWN]) + (", ..." if len(unknown) > _MOST_SHOWN else "")
        listed = f"unknown column{'s' * (len(unknown) > 1)} {listed}"
        absent = [field for field in self.fields if field not in found]
        for heading in unknown[:_MOST_SHOWN]:
            if field := meant_by(without_brackets(heading), absent):
                listed += f'; if {heading} is {field}, give --column "{heading}={field}"'
        if missing and unknown:
            faults.append(f"has the {listed}")
        if faults:
            raise table.error(*faults)
        if unknown:
            table.warn(f"left out {listed}")

    @staticmethod
    def _advice(heading: str, field: str) -> str:
        return (
            f"column {heading}: unknown; did you mean {field}? Rename it, "
            f'or give --column "{heading}={field}" or --ignore-column "{heading}"'
        )

    def _misspelt(self, heading: str, found: Mapping[str, Column]) -> str | None:
        """The field that an unknown heading most likely stands for."""
        bare = _CEILING.sub("max", without_brackets(heading))
        key, words = _key(bare), set(_words(bare))
        likeness = {}
        for known, field in self._known.items():
            ratio = SequenceMatcher(None, key, known).ratio()
            if field in found:
                # The user has chosen another column over this one.
                alike = ratio >= _LIKE_PRESENT and not found[field].chosen
            else:
                is_close = ratio >= _LIKE_ABSENT and is_misspelt(bare, field)
                alike = is_close or self._shares_words(words, field)
            if alike:
                likeness[field] = ratio
        return max(likeness, key=likeness.__getitem__, default=None)

    @staticmethod
    def _shares_words(words: set[str], field: str) -> bool:
        """Whether a heading is the field reordered, lengthened or cut short, as in "Shipping"."""
        own = field.split("_")
        return len(own) > 1 and (words >= set(own) or (len(own) == 2 and words == {own[0]}))


def _words(heading: str) -> list[str]:
    text = unicodedata.normalize("NFKC", heading[:_LONGEST_HEADING])
    words = re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).casefold())
    return [{"maximum": "max", "minimum": "min"}.get(word, word) for word in words]


def _key(heading: str) -> str:
    """A heading without its case, spacing or punctuation.

    >>> _key("Demand Rate"), _key("maximum-interval")
    ('demandrate', 'maxinterval')
    """
    return "".join(_words(heading))
