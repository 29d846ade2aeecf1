"""Try a back end's claim of `optimal` or `infeasible` against cheap policies before it stands."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

from perishlot.base.errors import NotApplicableError
from perishlot.formulations.common.instance import Policy
from perishlot.solvers.checking.assessment import assess
from perishlot.solvers.deadline import Deadline
from perishlot.solvers.method import Outcome
from perishlot.solvers.problem import Problem
from perishlot.solvers.registry import methods_for

_SHARE_OF_TIME = 0.25
_LEAST_SECONDS = 0.5
_FREE_GAP = 1e-4


def second_look(problem: Problem[Any], outcome: Outcome) -> Outcome:
    """The outcome without a claim that a policy refutes. `conclude` discards a beaten bound."""
    if outcome.policy is not None:
        problem.offer(outcome.policy)
    if not (outcome.infeasible or problem.proves(outcome.bound)):
        return outcome
    budget = Deadline(max(_SHARE_OF_TIME * problem.deadline.elapsed, _LEAST_SECONDS))
    for policy in _candidates(problem, budget):
        # Checking an extension takes far longer than pricing a policy.
        own = problem.sign * assess(problem.instance, policy).objective
        if problem.objective_changed or own < problem.ceiling:
            problem.offer(policy)
        if budget.passed:
            break
    if problem.best is None:
        return outcome
    if outcome.infeasible:
        doubt = "The solver's claim that no policy exists was discarded: it is refuted by a policy."
    elif problem.extension and problem.extension.edits.poles:
        from perishlot.solvers.poles import doubt_at_poles

        doubt = doubt_at_poles(problem, budget)
    else:
        doubt = ""
    if not doubt:
        return outcome
    return replace(outcome, infeasible=False, bound=None, notes=[*outcome.notes, doubt])


def _candidates(problem: Problem[Any], budget: Deadline) -> Iterator[Policy]:
    yield problem.formulation.start(problem.instance)
    if problem.extension is None:
        return
    seconds = min(budget.remaining / 2, problem.deadline.remaining)
    free = Problem(problem.instance, deadline=Deadline(seconds), gap=_FREE_GAP)
    for method in methods_for(problem.instance.model, "exact")[:1]:
        with suppress(NotApplicableError):
            if (policy := method.run(free).policy) is not None:
                free.offer(policy)
    if free.best:
        yield free.best.policy
