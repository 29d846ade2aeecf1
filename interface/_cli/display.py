"""What a command prints, and the status with which it exits."""

import json
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Annotated, Any

import typer

from perishlot.solvers.problem import Progress
from perishlot.solvers.result import Result
from perishlot.studies.study import Study

BAD_INPUT = 2
INFEASIBLE = 3
NOTHING_FOUND = 4


def complain(message: str) -> None:
    print(f"error: {message}", file=sys.stderr)


def show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"warning: {message}", file=sys.stderr)


@dataclass(frozen=True)
class Display:
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON and nothing else.")] = False

    @contextmanager
    def working(self) -> Iterator[Progress]:
        """Show progress on standard error, and keep standard output clean meanwhile."""
        yield lambda task, done, total: None

    def finish(self, answer: Result | Study) -> None:
        """Print the answer, write any files, and exit with the status that it calls for."""
        print(json.dumps(answer.to_dict(), indent=2))
