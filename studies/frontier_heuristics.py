"""The plans of the heuristics, to stand beside a frontier."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from perishlot.formulations.common.instance import Instance
from perishlot.solvers.registry import method_named, methods_for
from perishlot.solvers.result import Result
from perishlot.studies.attempts import (
    Attempt,
    objective_of,
)
from perishlot.studies.limited_quantity import LimitedQuantity
from perishlot.studies.options import Options, as_list
from perishlot.studies.runner import Runner


class Point(NamedTuple):
    method: str
    bound: float | None
    attempt: Attempt


def heuristics_named(
    instance: Instance, names: str | Iterable[str] | None, method: str
) -> list[str]:
    if names is None:
        found = methods_for(instance.model, "heuristic")
    else:
        found = [method_named(str(name), instance.model) for name in as_list(names)]
    return [name for name in dict.fromkeys(each.name for each in found) if name != method]


def heuristic_points(
    free: Instance,
    axis: LimitedQuantity,
    curve: Sequence[Point],
    names: Sequence[str],
    options: Options,
    runner: Runner,
) -> tuple[list[Point], list[str]]:
    """Each heuristic's own plan, and its plans under the limits if it proves to heed them.

    The notes say why any heuristic has none.
    """

    def run(trials: Sequence[tuple[str, float | None]]) -> list[Point]:
        solves = [
            partial(replace(options, method=name).probe, axis.limited(free, bound))
            for name, bound in trials
        ]
        attempts = runner.run("heuristics", solves)
        return [Point(*trial, attempt) for trial, attempt in zip(trials, attempts, strict=True)]

    met = [p.bound for p in curve if p.bound is not None and objective_of(p.attempt) is not None]
    bounds = sorted(set(met), reverse=axis.upper)
    found = run([(name, None) for name in names])
    unmet = {}
    for point in found:
        value = axis.value_in(point.attempt)
        unmet[point.method] = [b for b in bounds if value is None or axis.tighter(b, value)]
    # Most heuristics ignore limits, which one trial shows.
    trials = run([(name, rest.pop(len(rest) // 2)) for name, rest in unmet.items() if rest])
    heeding = [point.method for point in trials if objective_of(point.attempt) is not None]
    found += trials + run([(name, bound) for name in heeding for bound in unmet[name]])

    distinct: dict[tuple[str, str], Point] = {}
    order = [None, *bounds]
    for point in sorted(found, key=lambda p: (names.index(p.method), order.index(p.bound))):
        if isinstance(point.attempt, Result) and point.attempt.feasible:
            distinct.setdefault((point.method, repr(point.attempt.policy)), point)
    silent = [name for name in names if name not in {method for method, _ in distinct}]
    return list(distinct.values()), [] if runner.interrupted else _why_silent(silent, found)


def _why_silent(names: Sequence[str], tried: Sequence[Point]) -> list[str]:
    ran = {point.method for point in tried if isinstance(point.attempt, Result)}
    refusals = {point.method: str(point.attempt) for point in tried}
    notes = [refusals[name] for name in names if name not in ran]
    if failed := [name for name in names if name in ran]:
        notes.append(f"No feasible plan from {', '.join(failed)}.")
    return notes
