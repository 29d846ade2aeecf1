"""The command that chooses between batches and non-stop production."""

from typing import Annotated

import typer

import perishlot
from perishlot._cli.app import command
from perishlot._cli.display import Display
from perishlot._cli.inputs import Inputs
from perishlot._cli.parallel import Parallel, studying
from perishlot._cli.search import MethodOption, Search


@command
def modes(
    inputs: Inputs,
    search: Search,
    parallel: Parallel,
    display: Display,
    production_rate: Annotated[
        float | None,
        typer.Option(
            metavar="P", help="The rate at which batches are made, if the instance gives none."
        ),
    ] = None,
    method: MethodOption = "auto",
) -> None:
    """Compare producing in batches with producing non-stop."""
    with studying(method, search, parallel, display) as options:
        study = perishlot.production_modes(
            inputs.load(), production_rate=production_rate, **options
        )
    display.finish(study)
