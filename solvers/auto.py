"""`auto`: the fastest route to a proof for this instance and its constraints."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from perishlot.base.errors import NotApplicableError
from perishlot.solvers.method import Method, Outcome
from perishlot.solvers.problem import Problem
from perishlot.solvers.registry import AUTO, method_named, methods_for
from perishlot.solvers.running import run_method


def _candidates(model: str) -> Iterator[Method]:
    yield from methods_for(model, "exact")
    yield method_named("highs", model)
    yield method_named("scip", model)


def _run(problem: Problem[Any]) -> Outcome:
    """Try each method in turn until one proof stands. They share the best policy and bound."""
    latest: Outcome | None = None
    bounds: list[float] = []
    refusals = []
    for method in _candidates(problem.instance.model):
        try:
            outcome = run_method(method, problem)
        except NotApplicableError as refusal:
            refusals.append(str(refusal))
            continue
        if outcome.policy is not None:
            problem.offer(outcome.policy)
        bounds += [] if outcome.bound is None else [outcome.bound]
        bound = _strongest(problem, bounds)
        latest = replace(outcome, policy=None, bound=bound, solver=method.name)
        if outcome.infeasible or problem.proves(bound) or problem.deadline.passed:
            break
    if latest is None:
        raise NotApplicableError("; ".join(refusals))
    return latest


def _strongest(problem: Problem[Any], bounds: list[float]) -> float | None:
    """A policy that uses a limit's tolerance can beat one method's bound and meet another's."""

    def merit(bound: float) -> tuple[bool, float]:
        stands = problem.sign * bound <= problem.ceiling or problem.proves(bound)
        return stands, problem.sign * bound

    return max(bounds, key=merit, default=None)


AUTO_METHOD = Method(
    name=AUTO, run=_run, kind="backend", summary="The fastest method that can prove optimality."
)
