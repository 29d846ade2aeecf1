"""A row's own further values, such as a distance or a region, for an extension to read."""

import re
from collections.abc import Mapping
from difflib import SequenceMatcher
from functools import lru_cache
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, Field

from perishlot.base.fields import Flag, Name, Number
from perishlot.base.likeness import is_misspelt, key_of
from perishlot.base.named_values import frozen

EXTRA = "extra"
"""The field that holds them. A heading or a dotted key names one as `extra.NAME`."""

_ALIKE = 0.8
_Whole = Annotated[int, Field(strict=True)]
_FREEZING = AfterValidator(frozen)

Extras = Annotated[dict[str, Flag | _Whole | Number | Name] | None, _FREEZING]


def has_extras(record: type[BaseModel]) -> bool:
    """A user's model may have a field of that name for something else."""
    return EXTRA in record.model_fields and _FREEZING in record.model_fields[EXTRA].metadata


def check_names(record: type[BaseModel], extras: Mapping[str, Any]) -> None:
    for name in extras:
        if fault := _fault(record, name):
            raise ValueError(f"{EXTRA}.{name:.60}: {fault}")


@lru_cache(maxsize=1024)
def _fault(record: type[BaseModel], name: str) -> str | None:
    """No model reads an extra value, so a field must not pass for one by a slip."""
    if not re.fullmatch(r"[^\W\d_]\w{0,59}", name):
        return "should be named by one word, such as distance_km"
    key = key_of(name)
    ratios = {
        field: SequenceMatcher(None, key, key_of(field)).ratio() for field in record.model_fields
    }
    field = max(ratios, key=ratios.__getitem__)
    if ratios[field] == 1 or (ratios[field] >= _ALIKE and is_misspelt(name, field)):
        return f"is too like the field {field}; give it as that field, or under another name"
    return "is a name that rows use themselves; choose another" if hasattr(record, name) else None
