"""What a command prints and writes, and the status with which it exits."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import typer

from perishlot._cli.progress_bar import progress_bar
from perishlot._cli.streams import answering, complain, print_pieces, stdout_to_stderr, tell
from perishlot.base.errors import PerishlotError
from perishlot.base.files.writing import reserving
from perishlot.presentation.files.save import check_format, json_pieces, save
from perishlot.solvers.problem import Progress
from perishlot.solvers.result import Result
from perishlot.studies.study import Study

BAD_INPUT = 2
INFEASIBLE = 3
NOTHING_FOUND = 4
INTERRUPTED = 130

_HOW_TO_SEE_ALL = "; --full or --out FILE gives all"

JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON and nothing else.")]


@dataclass(frozen=True)
class Display:
    as_json: JsonOption = False
    files: Annotated[
        list[Path] | None,
        typer.Option(
            "--out",
            metavar="FILE",
            help="Also write .json, .csv, .xlsx, .png, .svg, .html or .tex. May be repeated.",
        ),
    ] = None
    full: Annotated[bool, typer.Option("--full", help="Print every row of every table.")] = False

    @contextmanager
    def working(self, task: str | None = "working") -> Iterator[Progress]:
        """Check the files to write; then show progress, and keep standard output clean.

        With no first `task`, the bar waits for the work's own first report.
        """
        for path in self.files or ():
            check_format(path)
        with reserving(self.files or ()), stdout_to_stderr(), progress_bar() as progress:
            if task:
                progress(task, 0, None)
            yield progress

    def finish(
        self, answer: Result | Study, *, include: Sequence[Study] = (), status: int | None = None
    ) -> None:
        """Print the answer, write any files, and exit with the status that it calls for."""
        if self.as_json:
            print_pieces(json_pieces(answer, include))
        else:
            self._print_tables([answer, *include])
        status = exit_status(answer) if status is None else status
        written = [self._write(answer, include, path) for path in self.files or ()]
        if status or not all(written):
            raise typer.Exit(status or BAD_INPUT)

    def _print_tables(self, answers: Sequence[Result | Study]) -> None:
        from perishlot.presentation.pages.answers import page_of
        from perishlot.presentation.terminal import print_page

        with answering() as console:
            for place, answer in enumerate(answers):
                console.line(1 if place else 0)
                print_page(console, page_of(answer), full=self.full, hint=_HOW_TO_SEE_ALL)

    def _write(self, answer: Result | Study, include: Sequence[Study], path: Path) -> bool:
        """One file that fails does not cost the others."""
        try:
            with stdout_to_stderr(), progress_bar() as progress:
                progress(f"writing {path.name}", 0, None)
                save(answer, path, include=include)
        except PerishlotError as error:
            complain(str(error))
            return False
        tell(f"wrote {path}")
        return True


def exit_status(answer: Result | Study) -> int:
    results = [answer] if isinstance(answer, Result) else answer.results
    if not results or any(result.feasible for result in results):
        return 0
    return INFEASIBLE if any(result.status == "infeasible" for result in results) else NOTHING_FOUND
