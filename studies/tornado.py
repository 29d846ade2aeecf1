"""Every parameter moved down and up by the same share, and ranked by its effect."""

from typing import Any, NamedTuple

from perishlot.base.errors import InputError
from perishlot.formulations.common.instance import Instance
from perishlot.formulations.common.overrides import ON_MODEL
from perishlot.studies.attempts import Attempt, objective_of, status_of, unproven_note
from perishlot.studies.options import Options
from perishlot.studies.parameters import (
    can_scale,
    number_at,
    real_parameters,
    scaled,
    with_parameters,
)
from perishlot.studies.runner import Runner
from perishlot.studies.study import Study

_SIDES = {"low": -1, "high": 1}


class _Bar(NamedTuple):
    record: dict[str, Any]
    attempts: list[Attempt]


def tornado(instance: Instance, step: float, options: Options, runner: Runner) -> Study:
    """A field of the rows moves in all rows at once, so more rows need no more solves."""
    given, instance = instance, with_parameters(instance, options.extended(instance))
    everything = real_parameters(instance)
    keys = [key for key in everything if can_scale(instance, key)]
    notes = []
    if idle := [key for key in everything if key not in keys]:
        notes.append(f"Left out, as a percentage does not change 0 or infinity: {', '.join(idle)}.")

    moved: dict[tuple[str, str], Instance] = {}
    attempts: dict[tuple[str, str], Attempt] = {}
    for key in keys:
        stating = given
        if key.startswith(ON_MODEL):
            stating = with_parameters(given, options.extended(given), key)
        for side, direction in _SIDES.items():
            try:
                moved[key, side] = scaled(stating, key, 1 + direction * step)
            except InputError as error:
                attempts[key, side] = error
    base, *solved = runner.solve("tornado", options, [given, *moved.values()])
    attempts.update(zip(moved, solved, strict=True))

    bars = []
    for key in keys:
        ends = [attempts[key, side] for side in _SIDES]
        if any(attempt is None for attempt in ends):
            continue
        values = [number_at(moved[key, s], key) if (key, s) in moved else None for s in _SIDES]
        bars.append(_Bar(_record(instance, key, step, base, values, ends), ends))
        for direction, attempt in zip(_SIDES.values(), ends, strict=True):
            if objective_of(attempt) is None:
                reason = attempt if isinstance(attempt, Exception) else status_of(attempt)
                notes.append(f"No plan with {key} at {direction * step * 100:+g}%: {reason}.")
    bars.sort(key=lambda bar: -(bar.record["swing"] or 0))
    ranked = [base, *(attempt for bar in bars for attempt in bar.attempts)]
    notes += unproven_note(ranked)
    return runner.study("tornado", [bar.record for bar in bars], ranked, notes)


def _record(
    instance: Instance,
    key: str,
    step: float,
    base: Attempt,
    values: list[float | None],
    ends: list[Attempt],
) -> dict[str, Any]:
    objectives = [each for each in map(objective_of, ends) if each is not None]
    centre = objective_of(base)
    # A central plan that falls short of its optimum would widen every swing.
    if centre is not None and (status_of(base) == "optimal" or len(objectives) < 2):
        objectives.append(centre)
    return {
        "parameter": key,
        "base_value": number_at(instance, key),
        "change": step,
        "low_value": values[0],
        "high_value": values[1],
        "low_status": status_of(ends[0]),
        "high_status": status_of(ends[1]),
        "low_objective": objective_of(ends[0]),
        "high_objective": objective_of(ends[1]),
        "base_objective": centre,
        "swing": max(objectives) - min(objectives) if len(objectives) > 1 else None,
    }
