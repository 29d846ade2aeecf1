"""The solves of one study: where they run, their progress, and Ctrl-C."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, Self

from perishlot.base.errors import NotApplicableError, PerishlotError
from perishlot.formulations.common.instance import Instance
from perishlot.solvers.problem import Progress
from perishlot.solvers.result import Result
from perishlot.studies.answers import Answer
from perishlot.studies.options import Options
from perishlot.studies.parallel.workers import Where, WorkerLostError, Workers
from perishlot.studies.study import Study

INTERRUPTED = "Interrupted: this is what was finished until then."


class Runner:
    """A context in which a study solves, in one round or several. Ctrl-C ends every round."""

    def __init__(self, jobs: int, executor: Where, progress: Progress | None) -> None:
        self.interrupted = False
        self._workers = Workers(jobs, executor)
        self._progress = progress or (lambda task, done, total: None)
        self._has_result = False

    def __enter__(self) -> Self:
        self._workers.__enter__()
        return self

    def __exit__(self, *_: object) -> None:
        self._workers.__exit__()

    @property
    def in_turn(self) -> bool:
        return self._workers.in_turn

    def gather(
        self, label: str, solves: Sequence[Callable[[], Result]], *, keep_stopped: bool = False
    ) -> list[Answer]:
        """The answers in the order asked. `keep_stopped` keeps the result that Ctrl-C cut short."""
        answers: list[Answer] = [None] * len(solves)
        if solves and not self.interrupted:
            self.interrupted = True
            with suppress(KeyboardInterrupt):
                self._fill(answers, label, solves, keep_stopped)
                self.interrupted = False
        return answers

    def run(self, label: str, solves: Sequence[Callable[[], Result]]) -> list[Answer]:
        """As `gather`, but a refusal is raised if nothing can be solved."""
        answers = self.gather(label, solves)
        self._has_result |= any(isinstance(answer, Result) for answer in answers)
        if not self._has_result and answers and isinstance(answers[0], PerishlotError):
            raise answers[0]
        return answers

    def solve(self, label: str, options: Options, instances: Iterable[Instance]) -> list[Answer]:
        return self.run(label, [partial(options.solve, instance) for instance in instances])

    def study(
        self,
        kind: str,
        records: Iterable[dict[str, Any]],
        answers: Iterable[Answer],
        notes: Sequence[str],
    ) -> Study:
        results = [answer for answer in answers if isinstance(answer, Result)]
        notes = [*notes, INTERRUPTED] if self.interrupted else notes
        return Study(kind, records, results, notes, interrupted=self.interrupted)

    def _fill(
        self,
        answers: list[Answer],
        label: str,
        solves: Sequence[Callable[[], Result]],
        keep_stopped: bool,
    ) -> None:
        self._progress(label, 0, len(solves))
        for done, (place, answer) in enumerate(self._workers.run(enumerate(solves)), start=1):
            if isinstance(answer, Result):
                if answer.interrupted:  # `solve` caught the Ctrl-C that was meant for the study.
                    answers[place] = answer if keep_stopped else None
                    raise KeyboardInterrupt
            elif not isinstance(answer, NotApplicableError | WorkerLostError):
                raise answer
            answers[place] = answer
            self._progress(label, done, len(solves))
