"""The optimal objective against a limit on any quantity, and the price of avoiding waste."""

from collections.abc import Iterable, Sequence
from functools import partial
from itertools import pairwise
from typing import Any

from perishlot.base.errors import InputError
from perishlot.base.values import as_whole
from perishlot.formulations.common.instance import Instance
from perishlot.formulations.registry import formulation_of
from perishlot.solvers.problem import DEFAULT_GAP, DEFAULT_TIME_LIMIT, Progress
from perishlot.solvers.registry import AUTO
from perishlot.solvers.result import Result
from perishlot.solvers.solve import Extend
from perishlot.solvers.solver_options import SolverOptions
from perishlot.studies.attempts import (
    Attempt,
    added_figures,
    message_of,
    objective_of,
    status_of,
    unproven_note,
    worsening,
)
from perishlot.studies.frontier_heuristics import Point, heuristic_points, heuristics_named
from perishlot.studies.limited_quantity import LimitedQuantity
from perishlot.studies.options import Options, as_list
from perishlot.studies.parallel.workers import Where
from perishlot.studies.runner import Runner
from perishlot.studies.study import Study

_WASTE = "waste_rate"
_MOST_POINTS = 1000
# A smaller share of the waste is within a solver's tolerance, and would give a wild ratio.
_NEGLIGIBLE_WASTE = 1e-4


def frontier(
    instance: Instance,
    quantity: str = "deterioration_share",
    values: Iterable[float | str] | None = None,
    *,
    points: int = 10,
    heuristics: str | Iterable[str] | None = None,
    method: str = AUTO,
    extend: Extend | None = None,
    time_limit: float | None = DEFAULT_TIME_LIMIT,
    gap: float = DEFAULT_GAP,
    seed: int = 0,
    progress: Progress | None = None,
    jobs: int = 1,
    executor: Where = None,
    options: SolverOptions | None = None,
) -> Study:
    """Solve under each of `values` as a limit on `quantity`, or else at `points` limits.

    The limit is an upper one, or a lower one for `fill_rate`; write "min_cycle_time" or the like
    to choose. The plans of `heuristics` follow the curve: by default all of the model's.
    A variable or named expression that `extend` adds is a quantity too.

    >>> import perishlot
    >>> [point] = frontier(perishlot.load("wong-s5"), values=["0.7%"], heuristics=())
    >>> round(point["objective"], 2), round(point["cost_per_unit_avoided"], 2)
    (232723.92, 4.28)
    """
    formulation_of(instance)
    solving = Options.of(method, extend, time_limit, gap, seed, options)
    axis = LimitedQuantity.named(instance, quantity, partial(solving.extended, instance))
    if not 2 <= (count := as_whole(points) or 0) <= _MOST_POINTS:
        raise InputError(f"points: should be from 2 to {_MOST_POINTS:,}, not {points!r:.60}")
    rivals = heuristics_named(instance, heuristics, method)
    free = axis.limited(instance, None)
    asked = None if values is None else [axis.limited(free, each) for each in as_list(values)]
    if asked == []:
        raise InputError("values: is empty; leave it out to have the range chosen")

    notes = []
    if (own := axis.bound_in(instance)) is not None:
        notes.append(f"The instance's own {axis.limit_name} ({own:g}) is replaced at each point.")
    with Runner(jobs, executor, progress) as runner:
        if asked is None:
            [base] = runner.solve("optimum", solving, [free])
            limited = _spread(free, axis, base, count - 1, solving, runner)
            attempts = runner.solve("frontier", solving, limited)
            curve = [Point(method, None, base)]
            if not limited and objective_of(base) is not None and not runner.interrupted:
                side = "lower" if axis.upper else "higher"
                notes.append(f"No plan with a {side} {axis.quantity.name} was found.")
        else:
            limited, curve = asked, []
            base, *attempts = runner.solve("frontier", solving, [free, *limited])
        curve += [
            Point(method, axis.bound_in(each), attempt)
            for each, attempt in zip(limited, attempts, strict=True)
        ]
        curve = [point for point in curve if point.attempt is not None]
        loose, absences = heuristic_points(free, axis, curve, rivals, solving, runner)

    notes += absences + unproven_note(point.attempt for point in curve)
    looser = _looser_neighbours(axis, base, curve)
    records = [
        *(_record(axis, point, base, looser.get(place)) for place, point in enumerate(curve)),
        *({**_record(axis, point, base, None), "heuristic": True} for point in loose),
    ]
    return runner.study("frontier", records, (point.attempt for point in (*curve, *loose)), notes)


def _spread(
    free: Instance,
    axis: LimitedQuantity,
    base: Attempt,
    count: int,
    options: Options,
    runner: Runner,
) -> list[Instance]:
    """Instances with limits from the free optimum's value to about the tightest that is met."""
    start = axis.value_in(base)
    if start is None:
        return []

    def attainable(bound: float) -> bool:
        try:
            trial = axis.limited(free, bound)
        except InputError:
            return False
        [attempt] = runner.run("finding the range", [partial(options.probe, trial)])
        return objective_of(attempt) is not None

    return [axis.limited(free, bound) for bound in axis.bounds_from(start, count, attainable)]


def _looser_neighbours(
    axis: LimitedQuantity, base: Attempt, curve: Sequence[Point]
) -> dict[int, Attempt]:
    """For each place on the curve, the plan under the next looser limit."""
    limited = [
        (point.bound, place)
        for place, point in enumerate(curve)
        if point.bound is not None and objective_of(point.attempt) is not None
    ]
    places = [place for _, place in sorted(limited, reverse=axis.upper)]
    plans = [base, *(curve[place].attempt for place in places)]
    return {place: looser for place, (looser, _) in zip(places, pairwise(plans), strict=True)}


def _record(axis: LimitedQuantity, point: Point, base: Attempt, looser: Attempt) -> dict[str, Any]:
    attempt = point.attempt
    return {
        "method": point.method,
        "heuristic": False,
        "quantity": axis.quantity.name,
        "limit_name": axis.limit_name,
        "limit": point.bound,
        "status": status_of(attempt),
        "value": axis.value_in(attempt),
        "objective": objective_of(attempt),
        "extra_cost": worsening(base, attempt),
        "waste_rate": _waste(attempt),
        "waste_avoided": _waste_avoided(base, attempt),
        "cost_per_unit_avoided": _cost_per_unit(base, attempt),
        "marginal_cost_per_unit": _cost_per_unit(looser, attempt),
        **added_figures(attempt),
        "message": message_of(attempt),
    }


def _waste(attempt: Attempt) -> float | None:
    return (
        attempt.quantities.get(_WASTE) if isinstance(attempt, Result) and attempt.feasible else None
    )


def _waste_avoided(before: Attempt, after: Attempt) -> float | None:
    old, new = _waste(before), _waste(after)
    return None if old is None or new is None else old - new


def _cost_per_unit(before: Attempt, after: Attempt) -> float | None:
    extra, avoided = worsening(before, after), _waste_avoided(before, after)
    if extra is None or avoided is None or avoided <= _NEGLIGIBLE_WASTE * (_waste(before) or 0):
        return None
    return extra / (avoided * _span(before))


def _span(attempt: Attempt) -> float:
    """The time units that the objective covers: one, unless it is a total over a horizon."""
    if isinstance(attempt, Result) and (days := formulation_of(attempt.instance).horizon_days):
        return days(attempt.instance) * attempt.instance.day
    return 1.0
