"""The options that say where a study's solves run."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Annotated, Any

import typer

from perishlot._cli.display import Display
from perishlot._cli.search import Search


@dataclass(frozen=True)
class Parallel:
    jobs: Annotated[
        int, typer.Option(metavar="N", help="Solve on N local processes; 0 for one per core.")
    ] = 1
    scheduler: Annotated[
        str | None,
        typer.Option(metavar="ADDRESS", help="Solve on the Dask cluster with this scheduler."),
    ] = None

    def keywords(self) -> dict[str, Any]:
        return {"jobs": self.jobs, "executor": self.scheduler}


@contextmanager
def studying(
    method: str, search: Search, parallel: Parallel, display: Display
) -> Iterator[dict[str, Any]]:
    """`Display.working` for a study, with the keywords that every study takes."""
    with display.working(task=None) as progress:
        yield {"method": method, "progress": progress, **search.keywords(), **parallel.keywords()}
