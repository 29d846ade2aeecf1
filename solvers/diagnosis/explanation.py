"""Put the reason for an infeasible result in words, and in `details["conflict"]`."""

from collections.abc import Sequence
from dataclasses import replace
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from typing import Any

from perishlot.formulations.errors import InputError, PerishlotError
from perishlot.formulations.limits import Limit
from perishlot.solvers.assessment import assess
from perishlot.solvers.diagnosis.conditions import Condition, conditions_of
from perishlot.solvers.diagnosis.conflict import Conflict, find_conflict
from perishlot.solvers.diagnosis.nearest import (
    Nearest,
    capacities,
    least_capacity,
    nearest_to_addition,
    nearest_to_limit,
)
from perishlot.solvers.diagnosis.trials import Trials
from perishlot.solvers.problem import Problem
from perishlot.solvers.result import Result

_MOST_NAMED = 6
_MOST_MEASURED = 3


def explain(problem: Problem[Any], result: Result) -> Result:
    """The result with as much of its explanation as the deadline, or Ctrl-C, leaves time for."""
    trials, conditions = Trials(problem), conditions_of(problem)
    conflict, interrupted = Conflict(conditions, minimal=not conditions), False
    remedies: list[tuple[str, dict[str, Any]]] = []
    try:
        conflict = find_conflict(trials, conditions)
        if not conflict.conditions:
            remedies += _more_capacity(trials, problem.formulation.capacity_key)
        for condition in conflict.conditions[:_MOST_MEASURED]:
            remedies += _looser(trials, condition, conflict, conditions)
    except KeyboardInterrupt:
        interrupted = True
    except PerishlotError:
        pass  # A variant was refused, as too extreme say. The proof of infeasibility still stands.
    findings = {
        "limits": [each.key for each in conflict.conditions],
        "minimal": conflict.minimal,
        "nearest": [figures for _, figures in remedies],
    }
    if conflict.conditions:
        cause = _conflicting(conflict)
    elif remedies:
        cause = "No policy exists: production cannot cover demand and what deteriorates."
    else:
        cause = _beyond_the_model(problem)
    return replace(
        result,
        details={**result.details, "conflict": findings},
        notes=(*result.notes, cause, *(sentence for sentence, _ in remedies)),
        interrupted=interrupted,
        seconds=problem.deadline.elapsed,
    )


def _conflicting(conflict: Conflict) -> str:
    names = _listed(conflict.conditions)
    if len(conflict.conditions) == 1:
        doubt = "" if conflict.minimal else " Whether one exists without it was not settled."
        return f"No policy meets {names}.{doubt}"
    if conflict.minimal:
        return f"These conflict: {names}. Without any one of them, the rest can be met."
    return f"These conflict: {names}. Whether fewer of them do was not settled."


def _beyond_the_model(problem: Problem[Any]) -> str:
    instance = problem.instance
    checks = assess(instance, problem.formulation.start(instance)).evaluation.checks
    names = ", ".join(dict.fromkeys(check.name for check in checks if not check.met))
    return f"No policy meets the model's own constraints{f' ({names})' if names else ''}."


def _looser(
    trials: Trials, condition: Condition, conflict: Conflict, conditions: Sequence[Condition]
) -> list[tuple[str, dict[str, Any]]]:
    """How far one condition must give: with all the rest in force, if that can be."""
    others = [each for each in conditions if each is not condition]
    suffices = trials.meet(others).found is not None
    if not suffices:
        others = [each for each in conflict.conditions if each is not condition]
    if isinstance(condition, Limit):
        nearest, upper = nearest_to_limit(trials, condition, others), condition.upper
        subject = _subject(trials, condition)
    else:
        try:
            nearest = nearest_to_addition(trials, condition, others)
        except InputError:  # The body has no best value, for want of bounds on added variables.
            return []
        upper, subject = condition.low is None, f"value of {condition.key}"
    if nearest is None:
        return []
    value = _attainable(nearest.value, upper)
    extreme = "lowest" if upper else "highest"
    finding = f"{extreme} possible {subject}" if nearest.proven else f"{extreme} {subject} found"
    given = _listed(others) if len(others) <= 2 or not suffices else "everything else as it is"
    opening = f"With {given}, the" if others else "The" if suffices else "Taken alone, the"
    sentence = f"{opening} {finding} is {value:.6g}{_edges(nearest)}."
    if not suffices:
        sentence += " Other limits may have to give as well."
    figures = {"key": condition.key, "value": value, "proven": nearest.proven, "suffices": suffices}
    return [(sentence, figures)]


def _more_capacity(trials: Trials, key: str | None) -> list[tuple[str, dict[str, Any]]]:
    nearest = least_capacity(trials, key) if key else None
    if key is None or nearest is None:
        return []
    present = capacities(trials.instance, key)
    figures: dict[str, Any] = {"key": key, "proven": nearest.proven}
    least = "lowest possible {}" if nearest.proven else "lowest {} found"
    if key in present:
        figures["value"] = value = _attainable(nearest.value * present[key], upper=True)
        finding = f"{least.format(key)} is {value:.6g}, against the {present[key]:.6g} given"
    else:
        figures["factor"] = factor = _attainable(nearest.value, upper=True)
        finding = f"{least.format(key)} is {factor:.6g} times what is given"
    return [(f"For any plan to exist, the {finding}.", figures)]


def _subject(trials: Trials, limit: Limit) -> str:
    instance = trials.instance
    if limit.member is not None:
        return f"{limit.quantity} of {instance.members[limit.member].name}"
    per_row = any(each.per_member for each in instance.quantities if each.name == limit.quantity)
    shared = per_row and len(instance.members) > 1
    return f"{limit.quantity} for all {instance.member_field}" if shared else limit.quantity


def _edges(nearest: Nearest) -> str:
    """What stops the nearest policy, which a user may be free to move."""
    checks = nearest.reached_by.evaluation.checks
    names = list(dict.fromkeys(check.name for check in checks if check.binding))
    return f", with a plan that sits on {' and '.join(names[:3])}" if names else ""


def _attainable(value: float, upper: bool) -> float:
    """Six digits, rounded so that the figure can be used as the limit."""
    rounding = ROUND_CEILING if upper else ROUND_FLOOR
    return float(Context(prec=6, rounding=rounding).create_decimal(f"{value:.9g}"))


def _listed(conditions: Sequence[Condition]) -> str:
    names = [
        f"{each.key} = {each.bound:.7g}" if isinstance(each, Limit) else each.key
        for each in conditions[:_MOST_NAMED]
    ]
    if len(conditions) > _MOST_NAMED:
        names.append(f"{len(conditions) - _MOST_NAMED:,} more")
    return " and ".join([", ".join(names[:-1]), names[-1]] if len(names) > 1 else names)
