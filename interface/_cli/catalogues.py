"""The command that solves a folder of instances."""

from pathlib import Path
from typing import Annotated

import typer

import perishlot
from perishlot._cli.app import command
from perishlot._cli.display import BAD_INPUT, INFEASIBLE, INTERRUPTED, NOTHING_FOUND, Display
from perishlot._cli.inputs import Settings
from perishlot._cli.parallel import Parallel, studying
from perishlot._cli.search import MethodOption, Search
from perishlot.formulations.common.overrides import parse_settings
from perishlot.studies.study import Study

_EXIT_STATUS = {"error": BAD_INPUT, "infeasible": INFEASIBLE, "unknown": NOTHING_FOUND}


@command
def batch(
    folder: Annotated[Path, typer.Argument(help="A folder of TOML, JSON and xlsx instances.")],
    search: Search,
    parallel: Parallel,
    display: Display,
    settings: Settings = None,
    results: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Where to save the results; FOLDER/results by default."),
    ] = None,
    resume: Annotated[bool, typer.Option(help="Keep saved results that are still valid.")] = True,
    encoding: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="The code page of files that are not Unicode."),
    ] = None,
    method: MethodOption = "auto",
) -> None:
    """Solve every instance in a folder, saving each result as it finishes."""
    from perishlot._catalogue import check_summary

    for path in display.files or ():
        check_summary(folder, path, encoding)
    with studying(method, search, parallel, display) as options:
        study = perishlot.batch(
            folder,
            parse_settings(settings),
            results=results,
            resume=resume,
            encoding=encoding,
            **options,
        )
    display.finish(study, status=_exit_status(study))


def _exit_status(study: Study) -> int:
    """0 only if every instance has a plan."""
    if study.interrupted:
        return INTERRUPTED
    found = {record["status"] for record in study}
    return next((code for status, code in _EXIT_STATUS.items() if status in found), 0)
