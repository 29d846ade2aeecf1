"""Mend a solver's policy that passes a limit only by the solver's own tolerance."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any, Protocol

from perishlot.base.errors import InputError
from perishlot.solvers.checking.assessment import Assessment
from perishlot.solvers.deadline import Deadline

# A solver meets each definition to about 1e-7, and those errors add up in a limited quantity.
_NEAR = 1e-5
_STEPS = (3e-7, 2e-6, 2e-5)


class _Incumbent(Protocol):
    """As much of a `Problem` as a repair needs."""

    best: Assessment | None
    deadline: Deadline
    extension: Any

    @property
    def sign(self) -> int: ...

    @property
    def ceiling(self) -> float: ...

    def offer(self, policy: Mapping[str, Any], variables: Mapping[str, float]) -> Assessment: ...


def offer_neighbours(problem: _Incumbent, assessment: Assessment) -> None:
    """Move each continuous key of a near miss either way, by ever larger steps, until one holds."""
    near = all(-check.slack <= _NEAR * (abs(check.bound) or 1) for check in assessment.broken)
    if not (assessment.broken and near and problem.sign * assessment.objective < problem.ceiling):
        return
    keys, before = dict(assessment.policy), problem.best
    movable = [key for key, value in keys.items() if _is_continuous(value)]
    for step in _STEPS:
        for key in movable:
            for factor in (1 - step, 1 + step):
                with suppress(InputError):  # The key was at the end of its range.
                    problem.offer({**keys, key: _times(keys[key], factor)}, assessment.variables)
        # Under an extension, each check is a pass over the whole Pyomo model.
        if problem.best is not before or (problem.extension and problem.deadline.passed):
            return


def _is_continuous(value: object) -> bool:
    numbers = value if isinstance(value, tuple) else (value,)
    return all(isinstance(number, float) for number in numbers) and any(numbers)


def _times(value: Any, factor: float) -> Any:
    return [number * factor for number in value] if isinstance(value, tuple) else value * factor
