"""Judge the columns that hold no field: a misspelt field is an error, and any other a warning."""

import re
from collections.abc import Collection, Sequence
from difflib import SequenceMatcher

from perishlot.base.likeness import is_misspelt, key_of, meant_by, words_of
from perishlot.base.validation import excerpt
from perishlot.tables.notes import without_brackets
from perishlot.tables.table import Table

_CEILING = re.compile(r"(?<![a-z])(?:limit|cap)(?![a-z])", re.IGNORECASE)
_MOST_SHOWN = 10
# How alike a heading and a field must be to count as a misspelling. Where the field has a column
# already, a likeness is more often chance: ordering_code beside ordering_cost.
_LIKE_ABSENT, _LIKE_PRESENT = 0.8, 0.9


def judge_spare(
    table: Table,
    spare: Sequence[int],
    *,
    absent: Sequence[str],
    present: Collection[str],
    required: Collection[str],
) -> None:
    """`present` are the fields that have a column, unless the user chose it over the others."""
    faults, meant = [], set()
    for place in spare:
        heading = excerpt(table.headings[place])
        is_limit = words_of(heading)[:1] in (["max"], ["min"])
        field = _misspelt(heading, absent, present)
        if field := field or (meant_by(without_brackets(heading), absent) if is_limit else None):
            meant.add(field)
            faults.append(
                f"column {heading}: unknown; did you mean {field}? Rename it, "
                f'or give --column "{heading}={field}" or --ignore-column "{heading}"'
            )
        elif is_limit:
            limits = [name for name in (*absent, *present) if name.startswith(("max_", "min_"))]
            faults.append(
                f"column {heading}: is not a limit that a row can have "
                f"({', '.join(limits) or 'there are none'}); name one of these with "
                f'--column "{heading}=FIELD", move it to [limits], '
                f'or give --ignore-column "{heading}"'
            )
        if len(faults) == _MOST_SHOWN:
            break
    missing = [field for field in absent if field in required and field not in meant]
    faults += [
        f'column {field}: is required; add it, or point to it with --column "HEADING={field}"'
        for field in missing
    ]
    listed = _listed(table, spare, absent)
    if missing and listed:
        faults.append(f"has the {listed}")
    if faults:
        raise table.error(*faults)
    if listed:
        table.warn(f"left out {listed}")


def _listed(table: Table, spare: Sequence[int], absent: Sequence[str]) -> str:
    unknown = [
        excerpt(table.headings[place]) or f"{place + 1} (no heading)"
        for place in spare
        if table.headings[place] or any(cell != "" for cell in table.columns[place])
    ]
    listed = ", ".join(unknown[:_MOST_SHOWN]) + (", ..." if len(unknown) > _MOST_SHOWN else "")
    for heading in unknown[:_MOST_SHOWN]:
        if field := meant_by(without_brackets(heading), absent):
            listed += f'; if {heading} is {field}, give --column "{heading}={field}"'
    return listed and f"unknown column{'s' * (len(unknown) > 1)} {listed}"


def _misspelt(heading: str, absent: Sequence[str], present: Collection[str]) -> str | None:
    """The field that an unknown heading most likely stands for."""
    bare = _CEILING.sub("max", without_brackets(heading))
    key, words = key_of(bare), set(words_of(bare))
    likeness = {}
    for field in (*absent, *present):
        ratio = SequenceMatcher(None, key, key_of(field)).ratio()
        if field in present:
            alike = ratio >= _LIKE_PRESENT
        else:
            is_close = ratio >= _LIKE_ABSENT and is_misspelt(bare, field)
            alike = is_close or _shares_words(words, field)
        if alike:
            likeness[field] = ratio
    return max(likeness, key=likeness.__getitem__, default=None)


def _shares_words(words: set[str], field: str) -> bool:
    """Whether a heading is the field reordered, lengthened or cut short, as in "Shipping"."""
    own = field.split("_")
    return len(own) > 1 and (words >= set(own) or (len(own) == 2 and words == {own[0]}))
