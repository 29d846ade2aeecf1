"""What one solve of many gave, and the figures that records take from it."""

import math
from collections.abc import Iterable
from typing import TypeAlias

from perishlot.base.errors import PerishlotError
from perishlot.base.validation import is_number
from perishlot.formulations.common.overrides import ON_MODEL
from perishlot.solvers.result import Result

ERROR = "error"
"""The status of a record that has no result."""

Attempt: TypeAlias = Result | PerishlotError | None
"""A result; or why one solve of many has none; or None if it was not reached before Ctrl-C."""


def status_of(attempt: Attempt) -> str:
    return attempt.status if isinstance(attempt, Result) else ERROR


def message_of(attempt: Attempt) -> str | None:
    """Why an attempt holds no plan."""
    if isinstance(attempt, Result):
        return None if attempt.feasible else " ".join(attempt.notes) or None
    return None if attempt is None else str(attempt)


def objective_of(attempt: Attempt) -> float | None:
    """The objective of a plan that meets every limit."""
    return attempt.objective if isinstance(attempt, Result) and attempt.feasible else None


def added_figures(attempt: Attempt) -> dict[str, float]:
    """The single numbers among a plan's quantities that an extension added, as `model.NAME`."""
    found = attempt.quantities if isinstance(attempt, Result) and attempt.feasible else {}
    return {key: it for key, it in found.items() if key.startswith(ON_MODEL) and is_number(it)}


def worsening(before: Attempt, after: Attempt) -> float | None:
    """How much more the second plan costs than the first, or how much less it earns."""
    old, new = objective_of(before), objective_of(after)
    if old is None or new is None or not isinstance(after, Result):
        return None
    return new - old if after.sense == "minimise" else old - new


def share_of(part: float | None, whole: float | None) -> float | None:
    if part is None or not whole or math.isinf(whole):
        return None
    return part / abs(whole)


def unproven_note(attempts: Iterable[Attempt]) -> list[str]:
    """A caution, if differences between these plans may be the method's and not the model's."""
    plans = [attempt for attempt in attempts if isinstance(attempt, Result) and attempt.feasible]
    unproven = sum(plan.status != "optimal" for plan in plans)
    if not unproven:
        return []
    return [
        f"{unproven} of {len(plans)} plans are not proven optimal, so part of a difference "
        "between them may be due to the method."
    ]
