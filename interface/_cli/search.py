"""The options that say how to solve."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

from perishlot.formulations.common.overrides import parse_settings
from perishlot.solvers.problem import DEFAULT_GAP, DEFAULT_TIME_LIMIT
from perishlot.solvers.solve import Extend

MethodOption = Annotated[
    str,
    typer.Option(metavar="M", help="auto, exact, scip, highs, ipopt, pyomo:NAME or a heuristic."),
]
ExtendOption = Annotated[
    Path | None,
    typer.Option(metavar="FILE.py", help="A Python file that defines extend(model)."),
]


def extension_from(path: Path | None) -> Extend | None:
    if path is None:
        return None
    from perishlot._reading.extension_file import ExtensionFile

    return ExtensionFile(path)


@dataclass(frozen=True)
class Search:
    extend: ExtendOption = None
    time_limit: Annotated[
        float, typer.Option(metavar="S", help="Seconds for each solve; inf for no limit.")
    ] = DEFAULT_TIME_LIMIT
    gap: Annotated[
        float, typer.Option(metavar="G", help="The relative gap within which a plan is optimal.")
    ] = DEFAULT_GAP
    seed: Annotated[int, typer.Option(metavar="N", help="The seed of random methods.")] = 0
    solver_options: Annotated[
        list[str] | None,
        typer.Option(
            "--solver-option",
            metavar="KEY=VALUE",
            help="An option of HiGHS, SCIP or Ipopt, such as limits/nodes=100. May be repeated.",
        ),
    ] = None
    verbose: Annotated[
        bool,
        typer.Option("--verbose", help="Show the search's and the solver's log on standard error."),
    ] = False

    def keywords(self) -> dict[str, Any]:
        """These options as `solve` and the studies take them."""
        return {
            "extend": extension_from(self.extend),
            "time_limit": self.time_limit,
            "gap": self.gap,
            "seed": self.seed,
            "options": self._options(),
        }

    def _options(self) -> dict[str, object]:
        """To a solver, "none" is a word like any other."""
        given = parse_settings(self.solver_options, "--solver-option")
        return {key: "none" if value is None else value for key, value in given.items()}
