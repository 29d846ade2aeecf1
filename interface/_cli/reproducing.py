"""The command that recomputes the published figures."""

import json
from collections.abc import Iterator, Mapping, Sequence
from decimal import Decimal
from itertools import groupby
from typing import Annotated, Any

import typer

import perishlot
from perishlot._cli.app import command
from perishlot._cli.display import Display

UNEXPLAINED = 1
INTERRUPTED = 130

_HEADINGS = ("case", "method", "field", "published", "ours", "difference", "verdict")
_WIDEST_ALIGNED = 44


@command
def reproduce(
    source: Annotated[
        str | None,
        typer.Argument(help="wong, production-rate-paper, ghiami, ghiami-williams or singh."),
    ] = None,
    model: Annotated[str | None, typer.Option(help="Only the figures of this model.")] = None,
    differences: Annotated[
        bool, typer.Option("--differences", help="Leave matching figures out of the tables.")
    ] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON and nothing else.")] = False,
) -> None:
    """Compute the published figures again. Exits 1 if one differs for no recorded cause."""
    with Display(as_json=as_json).working() as progress:
        study = perishlot.reproduce(source, model=model, progress=progress)
    if as_json:
        print(json.dumps(study.to_dict(), indent=2, allow_nan=False))
    else:
        shown = [record for record in study if not differences or record["verdict"] != "matches"]
        print(*_tables(shown), *_causes(shown), *study.notes, sep="\n")
    if any(record["verdict"] == "unexplained" for record in study):
        raise typer.Exit(UNEXPLAINED)
    if study.interrupted:
        raise typer.Exit(INTERRUPTED)


def _tables(records: Sequence[Mapping[str, Any]]) -> Iterator[str]:
    """One table for each place in a publication. A figure never wraps, so that grep finds it."""
    from perishlot.data.figures import SOURCES

    for (source, where), group in groupby(records, lambda each: (each["source"], each["where"])):
        rows = [_HEADINGS, *map(_cells, group)]
        widths = [min(max(map(len, column)), _WIDEST_ALIGNED) for column in zip(*rows, strict=True)]
        yield f"{where} in {SOURCES[source]}"
        for row in rows:
            cells = zip(row, "<<<>>><", widths, strict=True)
            yield "".join(f"  {cell:{side}{width}}" for cell, side, width in cells).rstrip()
        yield ""


def _cells(record: Mapping[str, Any]) -> tuple[str, ...]:
    differs = record["verdict"] != "matches" and record["difference"] is not None
    return (
        f"{record['instance']} {record['set']}".strip(),
        record["method"],
        record["field"],
        record["published"].replace(" ", ""),
        _like_published(record["ours"], record["published"]),
        f"{100 * record['difference']:+.3g}%" if differs else "",
        f"{record['verdict']}: {record['cause']}" if record["cause"] else record["verdict"],
    )


def _like_published(ours: Any, published: str) -> str:
    """Our figure, to as many decimals as the published one has."""
    if isinstance(ours, list):
        return "[" + ",".join(_like_published(each, published) for each in ours) + "]"
    if not isinstance(ours, float):
        return "none" if ours is None else str(ours)
    numbers = published.strip("[]").split(",")
    decimals = max(0, *(-int(Decimal(number).as_tuple().exponent) for number in numbers))
    return f"{ours:.{decimals}f}"


def _causes(records: Sequence[Mapping[str, Any]]) -> Iterator[str]:
    from perishlot.data.figures import errata

    used = dict.fromkeys((each["model"], each["cause"]) for each in records if each["cause"])
    if used:
        yield "Causes, with their evidence in docs/errata.md"
        yield from (f"  {key}: {errata(model)[key].title}" for model, key in used)
        yield ""
