"""The publications' heuristics beside the solvers and the user's own plan, on one instance."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

from perishlot.base.errors import NotApplicableError
from perishlot.formulations.common.formulation import Model
from perishlot.formulations.common.instance import Instance, Policy
from perishlot.formulations.modelling.clock import BuildStopped
from perishlot.solvers.checking.verification import policy_in, verify
from perishlot.solvers.deadline import Deadline, building_by
from perishlot.solvers.problem import (
    DEFAULT_GAP,
    DEFAULT_TIME_LIMIT,
    Progress,
    relative_gap,
)
from perishlot.solvers.registry import ALL, AUTO, methods_for, require_known
from perishlot.solvers.result import Result
from perishlot.solvers.solve import Extend, evaluate_with, instance_of
from perishlot.solvers.solver_options import SolverOptions
from perishlot.studies.options import Options
from perishlot.studies.parallel.workers import Where, WorkerLostError
from perishlot.studies.runner import Runner
from perishlot.studies.savings import YOUR_PLAN, finding, own_plan, saving_of
from perishlot.studies.study import Study


def compare(
    instance: Instance | Model,
    methods: str | Iterable[str] | None = None,
    *,
    policy: Policy | Mapping[str, Any] | Result | None = None,
    extend: Extend | None = None,
    time_limit: float | None = DEFAULT_TIME_LIMIT,
    gap: float = DEFAULT_GAP,
    seed: int = 0,
    progress: Progress | None = None,
    jobs: int = 1,
    executor: Where = None,
    options: SolverOptions | None = None,
) -> Study:
    """Run several methods on one instance, each with its own `time_limit`.

    By default these are the model's heuristics and `auto`; "all" adds every back end. A method that
    does not apply is left out, with its reason in `notes`. Each policy must meet `extend`.
    With `jobs` or `executor` the methods run side by side, which can lengthen their `seconds`.

    `policy` is a plan of your own, as `evaluate` takes it. It comes first, as "your plan"; each
    record then has the `saving` against it, and the first note says what the optimum saves.

    >>> import perishlot
    >>> today = {"cycle_time": "120 days", "deliveries": [3, 4, 5, 6, 6]}
    >>> compare(perishlot.load("wong-s1"), "auto", policy=today).notes[0]
    'The optimum saves 10,101.41 per year (18.0%) against your plan.'
    """
    solving = Options.of(AUTO, extend, time_limit, gap, seed, options)
    runner = Runner(jobs, executor, progress)
    asked = [methods] if isinstance(methods, str) else list(methods or ())
    names = _expand(asked, instance_of(instance))
    prepared = partial(solving.builds.prepare, instance)
    own = [] if policy is None else [evaluate_with(prepared, policy_in(policy))]
    if runner.in_turn:
        with suppress(BuildStopped), building_by(Deadline(solving.time_limit)):
            prepared()  # Or the first method's seconds would hold the build of all.
    solves = [partial(replace(solving, method=name).probe, instance) for name in names]

    with runner:
        attempts = runner.gather("compare", solves, keep_stopped=True)
    results = [attempt for attempt in attempts if isinstance(attempt, Result)]
    notes = [str(attempt) for attempt in attempts if isinstance(attempt, NotApplicableError)]
    notes += [
        f"{name}: {attempt}"
        for name, attempt in zip(names, attempts, strict=True)
        if isinstance(attempt, WorkerLostError)
    ]
    if not results:
        raise KeyboardInterrupt if None in attempts else NotApplicableError("\n".join(notes))
    results = [*(replace(each, method=YOUR_PLAN) for each in own), *results]
    return _study(results, notes, interrupted=None in attempts)


def verified(study: Study) -> Study:
    """A comparison with each plan simulated. One that fails no longer counts as feasible."""
    notes = study.notes[1:] if own_plan(study.results) else study.notes
    return _study(list(map(verify, study.results)), notes, interrupted=study.interrupted)


def _study(results: Sequence[Result], notes: Sequence[str], *, interrupted: bool) -> Study:
    records = _records(results)
    if own := own_plan(results):
        for record, result in zip(records, results, strict=True):
            record.update(saving_of(result, own))
        notes = [finding(own, results), *notes]
    return Study("compare", records, results, notes, interrupted=interrupted)


def _expand(asked: Sequence[str], instance: Instance) -> list[str]:
    model = instance.model
    usual = [*(each.name for each in methods_for(model, "heuristic") if each.suits(instance)), AUTO]
    names = []
    for name in asked:
        if name == ALL:
            solvers = (*methods_for(model, "exact"), *methods_for(model, "backend"))
            names += [*usual, *(method.name for method in solvers if method.suits(instance))]
        else:
            names.append(name)
            require_known(name, model)
    return list(dict.fromkeys(names or usual))


def _records(results: Sequence[Result]) -> list[dict[str, Any]]:
    objectives = [
        each.objective for each in results if each.feasible and each.objective is not None
    ]
    best = (min if results[0].sense == "minimise" else max)(objectives, default=None)

    def gap_to_best(result: Result) -> float | None:
        if best is None or result.objective is None or not result.feasible:
            return None
        return relative_gap(best, result.objective)

    return [
        {
            "method": result.method,
            "status": result.status,
            "objective": result.objective,
            "claimed_objective": result.claimed_objective,
            "gap_to_best": gap_to_best(result),
            "seconds": result.seconds,
        }
        for result in results
    ]
