"""`auto`: the fastest route to a proof for this instance and its constraints."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from perishlot.formulations.errors import NotApplicableError
from perishlot.solvers.catalogue import AUTO, method_named, methods_for
from perishlot.solvers.method import Method, Outcome
from perishlot.solvers.problem import Problem
from perishlot.solvers.running import run_method


def _candidates(model: str) -> Iterator[Method]:
    yield from methods_for(model, "exact")
    yield method_named("highs", model)
    yield method_named("scip", model)


def _run(problem: Problem[Any]) -> Outcome:
    """Try each method in turn until one proof stands. They share the best policy and bound."""
    latest: Outcome | None = None
    bound: float | None = None
    refusals = []
    for method in _candidates(problem.instance.model):
        try:
            outcome = run_method(method, problem)
        except NotApplicableError as refusal:
            refusals.append(str(refusal))
            continue
        if outcome.policy is not None:
            problem.offer(outcome.policy)
        bounds = [each for each in (bound, outcome.bound) if each is not None]
        bound = max(bounds, key=lambda each: problem.sign * each, default=None)
        latest = replace(outcome, policy=None, bound=bound, solver=method.name)
        if outcome.infeasible or problem.proves(bound) or problem.deadline.passed:
            break
    if latest is None:
        raise NotApplicableError("; ".join(refusals))
    return latest


AUTO_METHOD = Method(
    name=AUTO, run=_run, kind="backend", summary="The fastest method that can prove optimality."
)
