"""The published figures beside ours, with one table for each place in a publication."""

from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import Any

from perishlot.data.figures import SOURCES, errata
from perishlot.solvers.presentation.page import Column, Page, Table
from perishlot.studies.study import Study

Record = Mapping[str, Any]


def reproduction_page(study: Study) -> Page:
    places: dict[str, list[Record]] = {}
    for record in study:
        places.setdefault(f"{record['where']} of {SOURCES[record['source']]}", []).append(record)
    causes = dict.fromkeys((each["model"], each["cause"]) for each in study if each["cause"])
    return Page(
        title="Published figures, computed again",
        tables=[_table(place, records) for place, records in places.items()],
        notes=[f"{key}: {errata(model)[key].title}" for model, key in causes],
    )


def _table(place: str, records: Sequence[Record]) -> Table:
    """What all rows have in common goes into the title, to keep the table narrow."""
    keys = ("instance", "set", "method", "field")
    shared = [key for key in keys if len({record[key] for record in records}) == 1]
    about = ", ".join(records[0][key] for key in shared if records[0][key])
    figures = [
        " ".join(record[key] for key in keys if key not in shared and record[key])
        for record in records
    ]
    differences = [None if each["verdict"] == "matches" else each["difference"] for each in records]
    columns = [
        Column("figure", figures, "text"),
        Column("published", [record["published"] for record in records]),
        Column("ours", [_like_published(each["ours"], each["published"]) for each in records]),
        Column("difference", differences, "change"),
        Column("verdict", [record["verdict"] for record in records], "state"),
        Column("cause", [record["cause"] for record in records], "text"),
    ]
    return Table(f"{place}: {about}" if about else place, columns, glance=None, labels=any(figures))


def _like_published(ours: Any, published: str) -> str:
    """Our figure, to as many decimals as the published one has."""
    if isinstance(ours, list):
        return "[" + ", ".join(_like_published(each, published) for each in ours) + "]"
    if not isinstance(ours, float):
        return "none" if ours is None else str(ours)
    numbers = published.strip("[]").split(",")
    decimals = max(0, *(-int(Decimal(number).as_tuple().exponent) for number in numbers))
    return f"{ours:.{decimals}f}"
