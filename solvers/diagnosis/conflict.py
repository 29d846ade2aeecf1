"""A minimal set of conditions that no policy meets, by Junker's QuickXplain."""

from typing import NamedTuple

from perishlot.solvers.diagnosis.conditions import Condition
from perishlot.solvers.diagnosis.trials import Trials


class Conflict(NamedTuple):
    conditions: list[Condition]
    """Proven to be infeasible together. Empty if the model's own constraints are."""
    minimal: bool
    """Whether a policy was found without each one of them."""


def find_conflict(trials: Trials, conditions: list[Condition]) -> Conflict:
    """Halving takes about 2 k log2(n/k) trials to find k conditions among n."""
    undecided = False

    def infeasible(chosen: list[Condition]) -> bool:
        nonlocal undecided
        trial = trials.meet(chosen)
        undecided |= not (trial.found or trial.infeasible)
        return trial.infeasible

    def needed(kept: list[Condition], doubtful: list[Condition], grew: bool) -> list[Condition]:
        """The part of `doubtful` that makes `kept` infeasible, as the whole of it does."""
        nonlocal undecided
        if grew and infeasible(kept):
            return []
        if len(doubtful) == 1:
            return doubtful
        if trials.deadline.passed:
            undecided = True
            return doubtful
        first, second = doubtful[: len(doubtful) // 2], doubtful[len(doubtful) // 2 :]
        from_second = needed(kept + first, second, grew=True)
        return needed(kept + from_second, first, grew=bool(from_second)) + from_second

    found = needed([], conditions, grew=True) if conditions else []
    return Conflict(found, minimal=not undecided)
