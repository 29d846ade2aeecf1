"""The publications' heuristics beside the solvers, on one instance."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

from perishlot.base.errors import NotApplicableError
from perishlot.formulations.common.formulation import Model
from perishlot.formulations.common.instance import Instance
from perishlot.solvers.problem import (
    DEFAULT_GAP,
    DEFAULT_TIME_LIMIT,
    Progress,
    relative_gap,
)
from perishlot.solvers.registry import ALL, AUTO, methods_for, require_known
from perishlot.solvers.result import Result
from perishlot.solvers.solve import Extend, prepare, solve_problem
from perishlot.studies.options import Options
from perishlot.studies.parallel.workers import Where, WorkerLostError
from perishlot.studies.runner import Runner
from perishlot.studies.study import Study

if TYPE_CHECKING:
    from perishlot.solvers.extension.checking import Extension


def compare(
    instance: Instance | Model,
    methods: str | Iterable[str] | None = None,
    *,
    extend: Extend | None = None,
    time_limit: float | None = DEFAULT_TIME_LIMIT,
    gap: float = DEFAULT_GAP,
    seed: int = 0,
    progress: Progress | None = None,
    jobs: int = 1,
    executor: Where = None,
) -> Study:
    """Run several methods on one instance, each with its own `time_limit`.

    By default these are the model's heuristics and `auto`; "all" adds every back end. A method that
    does not apply is left out, with its reason in `notes`. Each policy must meet `extend`.
    With `jobs` or `executor` the methods run side by side, which can lengthen their `seconds`.
    """
    options = Options(AUTO, extend, time_limit, gap, seed)
    runner = Runner(jobs, executor, progress)
    data, extension = prepare(instance, extend)
    names = _expand([methods] if isinstance(methods, str) else list(methods or ()), data.model)
    if runner.in_turn:
        solves = [partial(_solve_prepared, options, data, extension, name) for name in names]
    else:  # A method writes into the extended model, so each needs its own.
        solves = [partial(replace(options, method=name).probe, instance) for name in names]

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
    return Study("compare", _records(results), results, notes, interrupted=None in attempts)


def _solve_prepared(
    options: Options, instance: Instance, extension: "Extension | None", name: str
) -> Result:
    return solve_problem(options.problem(instance, extension), name)


def _expand(asked: Sequence[str], model: str) -> list[str]:
    usual = [*(method.name for method in methods_for(model, "heuristic")), AUTO]
    names = []
    for name in asked:
        if name == ALL:
            solvers = (*methods_for(model, "exact"), *methods_for(model, "backend"))
            names += [*usual, *(method.name for method in solvers)]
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
