"""What one solve of many gave, and the figures that records take from it."""

import math
from collections.abc import Iterable
from typing import TypeAlias

from perishlot.base.errors import PerishlotError
from perishlot.solvers.result import Result

ERROR = "error"
"""The status of a record that has no result."""

Answer: TypeAlias = Result | PerishlotError | None
"""A result; or why one solve of many has none; or None if it was not reached before Ctrl-C."""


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
