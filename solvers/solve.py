"""Solve an instance with a named method, or evaluate a policy of one's own."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from perishlot.base.errors import InputError
from perishlot.formulations.common.formulation import Model
from perishlot.formulations.common.instance import Instance, Policy
from perishlot.solvers.auto import AUTO_METHOD
from perishlot.solvers.checking.assessment import assess
from perishlot.solvers.checking.verification import OWN_OBJECTIVE, policy_in
from perishlot.solvers.conclusion import conclude, describe
from perishlot.solvers.deadline import Deadline
from perishlot.solvers.extension.functions import Extend as Extend
from perishlot.solvers.extension.functions import functions_of
from perishlot.solvers.method import Method, Outcome
from perishlot.solvers.problem import (
    DEFAULT_GAP,
    DEFAULT_TIME_LIMIT,
    Problem,
    Progress,
    validate_options,
)
from perishlot.solvers.registry import AUTO, method_named
from perishlot.solvers.result import Result
from perishlot.solvers.running import run_alone
from perishlot.solvers.start import start_held_by

if TYPE_CHECKING:
    from perishlot.solvers.extension.checking import Extension


def solve(
    instance: Instance | Model,
    method: str = AUTO,
    *,
    extend: Extend | None = None,
    time_limit: float | None = DEFAULT_TIME_LIMIT,
    gap: float = DEFAULT_GAP,
    seed: int = 0,
    progress: Progress | None = None,
) -> Result:
    """Find a policy for an instance, or for a model that `build` returned and you edited.

    `extend` is a function that adds to the Pyomo model, or a list of them.
    `time_limit` is in seconds and covers all sub-solves; None lifts it. `gap` is the relative
    distance to a valid bound within which a policy is `optimal`. `seed` is for random methods.
    Ctrl-C returns the best policy so far. A local search starts from the values that an edited
    model holds, and that model receives the values of a feasible policy.
    An infeasible result says in its notes which limits conflict.

    >>> import perishlot
    >>> result = solve(perishlot.load("wong-s1"))
    >>> result.status, round(result.objective, 2), result.policy.deliveries
    ('optimal', 45910.2, (1, 2, 2, 2, 2))
    """
    time_limit, gap, seed = validate_options(time_limit, gap, seed)
    deadline = Deadline(time_limit)
    data, extension = prepare(instance, extend)
    problem = Problem(
        data, extension=extension, deadline=deadline, gap=gap, seed=seed, progress=progress
    )
    if extension or not isinstance(instance, Instance):
        held = extension.model if extension else instance
        problem.start = start_held_by(held, data, extension.values_in(held) if extension else None)
    result = solve_problem(problem, method)
    if result.status == "infeasible":
        from perishlot.solvers.diagnosis.explanation import explain

        return explain(problem, result)
    if result.policy and result.feasible and not isinstance(instance, Instance):
        from perishlot.solvers.extension.building import write_back

        write_back(instance, result.policy, result.variables)
    return result


def solve_problem(problem: Problem[Any], name: str = AUTO) -> Result:
    """Run one method on a problem that no method has worked on yet."""
    model = problem.instance.model
    method = _resolve(name, model)
    try:
        outcome = method.run(problem) if method is AUTO_METHOD else run_alone(method, problem)
        result = _with_own_objective(problem, conclude(problem, method, outcome))
    except KeyboardInterrupt:
        stopped = Outcome(notes=["Interrupted: this is the best that was found until then."])
        result = replace(conclude(problem, method, stopped), interrupted=True)
        return _with_own_objective(problem, result)
    worker = _resolve(outcome.solver, model) if method is AUTO_METHOD and outcome.solver else method
    return replace(result, solver_version=worker.version() if worker.version else None)


def evaluate(
    instance: Instance | Model,
    policy: Policy | Mapping[str, Any] | Result,
    *,
    extend: Extend | None = None,
) -> Result:
    """Price a policy exactly, and check it against every limit and added constraint.

    >>> import perishlot
    >>> policy = {"cycle_time": "120 days", "deliveries": [3, 4, 5, 6, 6]}
    >>> round(evaluate(perishlot.load("wong-s1"), policy).objective, 2)
    56011.61
    """
    policy = policy_in(policy)
    deadline = Deadline(DEFAULT_TIME_LIMIT)
    data, extension = prepare(instance, extend)
    problem = Problem(data, extension=extension, deadline=deadline)
    return _with_own_objective(problem, describe(problem, "evaluate", problem.offer(policy)))


def build(instance: Instance, *, extend: Extend | None = None) -> Model:
    """The instance as a plain Pyomo `ConcreteModel`, to print, export, edit and pass to `solve`."""
    from perishlot.solvers.extension.building import build_model

    return build_model(instance, extend)


def prepare(
    subject: Instance | Model, extend: Extend | None
) -> tuple[Instance, "Extension | None"]:
    """The instance behind `subject`, and all that edits and `extend` add to its model."""
    if isinstance(subject, Instance) and not functions_of(extend):
        return subject, None
    from perishlot.solvers.extension.building import find_extension
    from perishlot.solvers.extension.callback import loose_attributes, warn_of

    found = find_extension(subject, extend)
    if not functions_of(extend):
        warn_of(loose_attributes(subject))
    return found


def _with_own_objective(problem: Problem[Any], result: Result) -> Result:
    """Record the model's own objective where an extension changed it, as `verify` needs it."""
    if not problem.objective_changed or result.policy is None or result.objective is None:
        return result
    own = assess(problem.instance, result.policy).objective
    return replace(result, details={**result.details, OWN_OBJECTIVE: own})


def _resolve(name: str, model: str) -> Method:
    if not isinstance(name, str):
        raise InputError(f"method: should be a name such as 'auto', not {name!r:.60}")
    return AUTO_METHOD if name == AUTO else method_named(name, model)
