"""Run one named method, so that it either honours the whole problem or refuses it."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from perishlot.base.errors import NotApplicableError
from perishlot.formulations.modelling.clock import BuildStopped
from perishlot.solvers.conclusion import list_checks
from perishlot.solvers.deadline import Deadline
from perishlot.solvers.logs import SEARCH
from perishlot.solvers.method import Method, Outcome
from perishlot.solvers.problem import Problem
from perishlot.solvers.registry import AUTO
from perishlot.solvers.second_look import second_look

UNBUILT = "The model was still being built at the time limit."


def run_method(method: Method, problem: Problem[Any]) -> Outcome:
    """The method's outcome. Any refusal is reworded to name the method."""
    if method.version and method.version() is None:
        raise NotApplicableError(f"{method.name} is not usable here. {method.install}".strip())
    problem.report(method.name)
    SEARCH.info("%s starts", method.name)
    try:
        if method.kind == "exact" and problem.objective_changed and not method.reads_model:
            raise NotApplicableError("the extension changes the objective; use auto")
        outcome = method.run(problem)
        is_solver = method.kind == "backend" and method.name != AUTO
        outcome = second_look(problem, outcome) if is_solver else outcome
    except BuildStopped:
        problem.offer(problem.formulation.start(problem.instance))
        outcome = Outcome(notes=[UNBUILT])
    except NotApplicableError as refusal:
        SEARCH.info("%s does not apply: %s", method.name, refusal)
        raise NotApplicableError(f"{method.name} does not apply: {refusal}") from None
    except RecursionError:
        if problem.extension is None:
            raise
        reason = "an added expression is nested too deeply"
        raise NotApplicableError(f"{method.name} does not apply: {reason}") from None
    bound = "no bound" if outcome.bound is None else f"bound {outcome.bound:.10g}"
    SEARCH.info("%s ends: %s", method.name, "infeasible" if outcome.infeasible else bound)
    return outcome


def run_alone(method: Method, problem: Problem[Any]) -> Outcome:
    """As `run_method`, for a method that nothing else will follow."""
    outcome = run_method(method, problem)
    if method.kind != "exact" or outcome.policy is None:
        return outcome
    assessment = problem.offer(outcome.policy)
    if assessment.broken and not problem.deadline.passed and not problem.proves(outcome.bound):
        reason = f"it cannot enforce {list_checks(assessment.broken)}; use auto"
        raise NotApplicableError(f"{method.name} does not apply: {reason}")
    return replace(outcome, policy=None)


@contextmanager
def for_at_most(problem: Problem[Any], seconds: float, share: float = 1.0) -> Iterator[None]:
    """Give the work in this block at most `seconds`, and at most `share` of the time left."""
    whole = problem.deadline
    if seconds < math.inf or share < 1:
        problem.deadline = Deadline(min(seconds, share * whole.remaining))
    try:
        yield
    finally:
        problem.deadline = whole
