"""What a field expects of its column, and what a note in the heading does to the values."""

import re
from collections.abc import Iterator
from typing import Literal, get_args, get_origin

from pydantic.fields import FieldInfo

from perishlot.formulations.tables.currencies import currency_named
from perishlot.formulations.units import read_time, unit_named

Kind = Literal["text", "flag", "time", "number"]

# Words of a heading's note that change no value.
_HARMLESS = frozenset(
    """a batch cycle delivery deliveries each in item items optional order pcs per piece pieces
    required unit units""".split()  # noqa: SIM905
)


def kind_of(field: FieldInfo) -> Kind:
    parts = list(_parts(field.rebuild_annotation()))
    if any(getattr(part, "func", None) is read_time for part in parts):
        return "time"
    if float in parts or int in parts:
        return "number"
    return "flag" if bool in parts else "text"


def _parts(annotation: object) -> Iterator[object]:
    yield annotation
    if get_origin(annotation) is not Literal:
        for argument in get_args(annotation):
            yield from _parts(argument)


def read_note(note: str, kind: Kind, time_unit: str) -> tuple[str, str | None] | None:
    """The unit and the currency in a heading's note, or None if it may call for a conversion.

    >>> read_note("days", "time", "year"), read_note("€/unit/year", "number", "year")
    (('day', None), ('', '€'))
    >>> read_note("per week", "number", "year"), read_note("1000s", "number", "year")
    (None, None)
    """
    unit, currency = "", None
    for word in re.findall(r"%|[^\s/,*·%]+", note.lower()):
        period = unit_named(word)
        if word == "%" or (period and kind == "time"):
            unit = period or word
        elif named := currency_named(word):
            currency = named
        elif word not in _HARMLESS and period != time_unit:
            return None
    return unit, currency
