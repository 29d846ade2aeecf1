"""The command that recomputes the published figures."""

from typing import Annotated

import typer

import perishlot
from perishlot._cli.app import command
from perishlot._cli.display import INTERRUPTED, Display

UNEXPLAINED = 1


@command
def reproduce(
    display: Display,
    source: Annotated[
        str | None,
        typer.Argument(help="wong, production-rate-paper, ghiami, ghiami-williams or singh."),
    ] = None,
    model: Annotated[
        str | None, typer.Option(metavar="NAME", help="Only the figures of this model.")
    ] = None,
    differences: Annotated[
        bool, typer.Option("--differences", help="Leave out the figures that match.")
    ] = False,
) -> None:
    """Compute the published figures again. Exits 1 if one differs for no recorded cause."""
    with display.working() as progress:
        study = perishlot.reproduce(source, model=model, progress=progress)
    if differences:
        study[:] = [record for record in study if record["verdict"] != "matches"]
    if any(record["verdict"] == "unexplained" for record in study):
        display.finish(study, status=UNEXPLAINED)
    else:
        display.finish(study, status=INTERRUPTED if study.interrupted else 0)
