"""The solves of one study: their options, where they run, their progress, and Ctrl-C."""

import math
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, Self, TypeAlias

from perishlot.formulations.errors import InputError, NotApplicableError, PerishlotError
from perishlot.formulations.formulation import Model
from perishlot.formulations.instance import Instance
from perishlot.solvers.deadline import Deadline
from perishlot.solvers.problem import Problem, Progress, validate_options
from perishlot.solvers.result import Result
from perishlot.solvers.solve import Extend, prepare, solve, solve_problem
from perishlot.studies.parallel.workers import Where, WorkerLostError, Workers
from perishlot.studies.study import Study

ERROR = "error"
"""The status of a record that has no result."""
INTERRUPTED = "Interrupted: this is what was finished until then."

Answer: TypeAlias = Result | PerishlotError | None
"""A result; or why one solve of many has none; or None if it was not reached before Ctrl-C."""


@dataclass(frozen=True)
class Options:
    """How each instance of a study is solved."""

    method: str
    extend: Extend | None
    time_limit: float | None
    gap: float
    seed: int

    def __post_init__(self) -> None:
        validate_options(self.time_limit, self.gap, self.seed)
        if not isinstance(self.method, str):
            raise InputError(f"method: should be a name such as 'auto', not {self.method!r:.60}")

    def solve(self, subject: Instance | Model) -> Result:
        return solve(
            subject,
            self.method,
            extend=self.extend,
            time_limit=self.time_limit,
            gap=self.gap,
            seed=self.seed,
        )

    def probe(self, instance: Instance) -> Result:
        """As `solve`, but spends no time on explaining why an instance is infeasible."""
        deadline = Deadline(self.time_limit)
        _, extension = prepare(instance, self.extend)
        problem = Problem(
            instance, extension=extension, deadline=deadline, gap=self.gap, seed=self.seed
        )
        return solve_problem(problem, self.method)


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

    def run(self, label: str, solves: Sequence[Callable[[], Result]]) -> list[Answer]:
        """The answers in the order asked. A refusal is raised only if nothing can be solved."""
        answers: list[Answer] = [None] * len(solves)
        if solves and not self.interrupted:
            self.interrupted = True
            with suppress(KeyboardInterrupt):
                self._fill(answers, label, solves)
                self.interrupted = False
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
        self, answers: list[Answer], label: str, solves: Sequence[Callable[[], Result]]
    ) -> None:
        self._progress(label, 0, len(solves))
        for done, (place, answer) in enumerate(self._workers.run(enumerate(solves)), start=1):
            if isinstance(answer, Result):
                if answer.interrupted:  # `solve` caught the Ctrl-C that was meant for the study.
                    raise KeyboardInterrupt
            elif not isinstance(answer, NotApplicableError | WorkerLostError):
                raise answer
            answers[place] = answer
            self._progress(label, done, len(solves))


def as_list(given: object) -> list[Any]:
    """Any collection as a list, and a lone number or text as a list of one."""
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]


def status_of(answer: Answer) -> str:
    return answer.status if isinstance(answer, Result) else ERROR


def message_of(answer: Answer) -> str | None:
    """Why an answer holds no plan."""
    if isinstance(answer, Result):
        return None if answer.feasible else " ".join(answer.notes) or None
    return None if answer is None else str(answer)


def objective_of(answer: Answer) -> float | None:
    """The objective of a plan that meets every limit."""
    return answer.objective if isinstance(answer, Result) and answer.feasible else None


def worsening(before: Answer, after: Answer) -> float | None:
    """How much more the second plan costs than the first, or how much less it earns."""
    old, new = objective_of(before), objective_of(after)
    if old is None or new is None or not isinstance(after, Result):
        return None
    return new - old if after.sense == "minimise" else old - new


def share_of(part: float | None, whole: float | None) -> float | None:
    if part is None or not whole or math.isinf(whole):
        return None
    return part / abs(whole)


def unproven_note(answers: Iterable[Answer]) -> list[str]:
    """A caution, if differences between these plans may be the method's and not the model's."""
    plans = [answer for answer in answers if isinstance(answer, Result) and answer.feasible]
    unproven = sum(plan.status != "optimal" for plan in plans)
    if not unproven:
        return []
    return [
        f"{unproven} of {len(plans)} plans are not proven optimal, so part of a difference "
        "between them may be due to the method."
    ]
