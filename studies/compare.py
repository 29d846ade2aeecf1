"""The publications' heuristics beside the solvers, on one instance."""

from collections.abc import Iterable, Sequence
from typing import Any

from perishlot.formulations.errors import NotApplicableError
from perishlot.formulations.formulation import Model
from perishlot.formulations.instance import Instance
from perishlot.solvers.catalogue import ALL, AUTO, method_named, methods_for
from perishlot.solvers.problem import (
    DEFAULT_GAP,
    DEFAULT_TIME_LIMIT,
    Progress,
    relative_gap,
)
from perishlot.solvers.result import Result
from perishlot.solvers.solve import Extend, prepare, solve_problem
from perishlot.studies.options import Options
from perishlot.studies.study import Study


def compare(
    instance: Instance | Model,
    methods: str | Iterable[str] | None = None,
    *,
    extend: Extend | None = None,
    time_limit: float | None = DEFAULT_TIME_LIMIT,
    gap: float = DEFAULT_GAP,
    seed: int = 0,
    progress: Progress | None = None,
) -> Study:
    """Run several methods on one instance, each with its own `time_limit`.

    By default these are the model's heuristics and `auto`; "all" adds every back end. A method that
    does not apply is left out, with its reason in `notes`. Each policy must meet `extend`.
    """
    options = Options(AUTO, extend, time_limit, gap, seed)
    data, extension = prepare(instance, extend)
    names = _expand([methods] if isinstance(methods, str) else list(methods or ()), data.model)
    results, refusals = [], []
    for done, name in enumerate(names):
        if progress:
            progress(name, done, len(names))
        try:
            results.append(solve_problem(options.problem(data, extension), name))
        except NotApplicableError as refusal:
            refusals.append(str(refusal))
            continue
        if results[-1].interrupted:
            break
    if not results:
        raise NotApplicableError("\n".join(refusals))
    return Study("compare", _records(results), results, refusals)


def _expand(asked: Sequence[str], model: str) -> list[str]:
    usual = [*(method.name for method in methods_for(model, "heuristic")), AUTO]
    names = []
    for name in asked:
        if name == ALL:
            solvers = (*methods_for(model, "exact"), *methods_for(model, "backend"))
            names += [*usual, *(method.name for method in solvers)]
        else:
            names.append(name)
            _fail_now_if_unknown(name, model)
    return list(dict.fromkeys(names or usual))


def _fail_now_if_unknown(name: str, model: str) -> None:
    try:
        if name != AUTO:
            method_named(name, model)
    except NotApplicableError:
        pass  # Known, but for another model: it is left out with that reason.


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
