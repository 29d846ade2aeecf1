"""The options that every study takes."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from perishlot.base.errors import InputError
from perishlot.base.values import plain
from perishlot.formulations.common.formulation import Model
from perishlot.formulations.common.instance import Instance
from perishlot.solvers.deadline import Deadline
from perishlot.solvers.problem import Problem, validate_options
from perishlot.solvers.result import Result
from perishlot.solvers.solve import Extend, prepare, solve, solve_problem

if TYPE_CHECKING:
    from perishlot.solvers.extension.checking import Extension


@dataclass(frozen=True)
class Options:
    """How each instance of a study is solved."""

    method: str
    extend: Extend | None
    time_limit: float | None
    gap: float
    seed: int

    def __post_init__(self) -> None:
        plain_options = validate_options(self.time_limit, self.gap, self.seed)
        for name, value in zip(("time_limit", "gap", "seed"), plain_options, strict=True):
            object.__setattr__(self, name, value)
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

    def probe(self, subject: Instance | Model) -> Result:
        """As `solve`, but spends no time on explaining why an instance is infeasible."""
        return solve_problem(self.problem(*prepare(subject, self.extend)), self.method)

    def problem(self, instance: Instance, extension: "Extension | None") -> Problem[Any]:
        """One for a method to work on, with its time running from now."""
        deadline = Deadline(self.time_limit)
        return Problem(
            instance, extension=extension, deadline=deadline, gap=self.gap, seed=self.seed
        )


def as_list(given: Any) -> list[Any]:
    """Any collection as a list, and a lone number or text as a list of one."""
    given = plain(given)
    is_many = isinstance(given, Iterable) and not isinstance(given, str)
    return [plain(each) for each in given] if is_many else [given]
