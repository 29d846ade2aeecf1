"""What the best plan of a comparison saves against the user's own."""

from collections.abc import Sequence
from typing import Any

from perishlot.formulations.registry import formulation_of
from perishlot.solvers.conclusion import list_checks
from perishlot.solvers.problem import DEFAULT_GAP, relative_gap
from perishlot.solvers.result import Result
from perishlot.studies.attempts import objective_of, share_of

YOUR_PLAN = "your plan"
"""The `method` of the user's own plan, which is the first result of its comparison."""


def own_plan(results: Sequence[Result]) -> Result | None:
    return results[0] if results and results[0].method == YOUR_PLAN else None


def best_found(results: Sequence[Result]) -> Result | None:
    """The best plan of any method that meets every limit; of equal ones, the one with a proof."""
    found = [each for each in results if each.feasible and each.method != YOUR_PLAN]
    return min(found, key=lambda each: (each.status != "optimal", _cost(each)), default=None)


def saving_of(result: Result, own: Result) -> dict[str, Any]:
    """How much less a feasible plan costs than the user's, or how much more it earns."""
    saving = None
    if result is not own and objective_of(result) is not None and own.objective is not None:
        tied = relative_gap(_cost(own), _cost(result)) <= DEFAULT_GAP
        saving = 0.0 if tied else _cost(own) - _cost(result)
    return {"saving": saving, "saving_share": share_of(saving, own.objective)}


def finding(own: Result, results: Sequence[Result]) -> str:
    """The comparison in plain words. It calls a plan the optimum only with a proof."""
    best = best_found(results)
    broken = list_checks([check for check in own.limits if not check.met], most=1)
    flaw = "" if own.feasible else f"Your plan breaks {broken or 'its verification'}. "
    if own.objective is None:
        flaw = f"Your plan cannot be carried out{f': it breaks {broken}' if broken else ''}. "
    if best is None:
        if own.feasible:
            return "Your plan meets every limit, and no method found another that does."
        proven = any(each.status == "infeasible" for each in results)
        return f"{flaw}No plan {'meets' if proven else 'was found that meets'} every limit."

    name = "The optimum" if best.status == "optimal" else "The best plan found"
    saving, share = saving_of(best, own).values()
    if saving is None:
        return f"{flaw}{name} meets every limit."
    amount = f"{abs(saving):,.2f} {formulation_of(own.instance).period(own.instance)}"
    amount += f" ({abs(share):.1%})" if share else ""
    profit = own.sense == "maximise"
    if saving > 0:
        gain = f"earns {amount} more than" if profit else f"saves {amount} against"
        return f"{flaw}{name} {gain} your plan.{_room(own, best, results)}"
    if flaw:
        loss = f"earns {amount} less" if profit else f"costs {amount} more"
        return f"{flaw}{name} meets every limit, and {loss if saving else 'does just as well'}."
    if best.status == "optimal":
        return "Your plan is optimal."
    return f"No method found a better plan than yours.{_room(own, best, results)}"


def _room(own: Result, best: Result, results: Sequence[Result]) -> str:
    """How far the strongest bound leaves the question open."""
    sign = 1 if own.sense == "minimise" else -1
    bounds = [sign * each.bound for each in results if each.bound is not None]
    if best.status == "optimal" or not bounds:
        return ""
    return f" No plan improves on yours by more than {max(_cost(own) - max(bounds), 0):,.2f}."


def _cost(result: Result) -> float:
    assert result.objective is not None
    return result.objective if result.sense == "minimise" else -result.objective
