"""Each field at each end of its range: an answer or a clear refusal, never NaN or a traceback."""

import math
from contextlib import suppress
from typing import get_args

import pyomo.environ as pyo
import pytest

import perishlot
from perishlot.base.fields import LARGEST, SMALLEST
from perishlot.formulations.registry import formulation_of
from perishlot.solvers.registry import methods_for

# One of each model, with few delivery counts to keep its Pyomo model small.
FEW = {"schedule.max_deliveries": 12}
EXAMPLES = {
    "wee-2008": perishlot.load("wee-2008", FEW),
    "wong-3-2": perishlot.load("wong-3-2"),
    "wong-7-4": perishlot.load("wong-7-4", FEW),
    "ghiami-5-1": perishlot.load("ghiami-5-1", FEW),
    "ghiami-4-1": perishlot.load("ghiami-4-1"),
    "singh-1": perishlot.load("singh-1", FEW),
}
EXTREMES = (-LARGEST, 0, 5e-324, SMALLEST, 1, 10**6, LARGEST, math.inf)
SECONDS = 0.01


def keys_of(record, prefix=""):
    for name, field in record.model_fields.items():
        inner = (get_args(field.annotation) or [None])[0]
        if hasattr(field.annotation, "model_fields"):
            yield from keys_of(field.annotation, f"{prefix}{name}.")
        elif hasattr(inner, "model_fields"):
            yield from keys_of(inner, f"{prefix}{name}.*.")
        elif name != "format" and not (prefix.endswith("*.") and name[:4] in ("max_", "min_")):
            yield prefix + name


def ends(make):
    """What `make` gives for the lowest, lowest positive and highest values that it takes."""
    taken = {}
    for value in EXTREMES:
        with suppress(perishlot.InputError):
            taken[value] = make(value)
    positive, finite = [v for v in taken if v > 0], [v for v in taken if v < math.inf]
    chosen = {*list(taken)[:1], *positive[:1], *finite[-1:], *list(taken)[-1:]}
    return [taken[value] for value in sorted(chosen)]


def cases(limits):
    return [
        (example, key)
        for example, usual in EXAMPLES.items()
        for key in keys_of(type(usual))
        if key.startswith("limits.") == limits
        and ends(lambda value: usual.with_values({key: value}))  # noqa: B023
    ]


def numbers_in(value):
    if isinstance(value, dict):
        value = list(value.values())
    if isinstance(value, list | tuple):
        return [number for item in value for number in numbers_in(item)]
    return [value] if isinstance(value, float) else []


def assert_sound(result):
    assert result.to_json()
    assert result.objective is not None or not result.feasible
    money = [result.objective, result.bound, result.gap, result.claimed_objective, result.costs]
    assert all(map(math.isfinite, numbers_in(money)))
    assert not any(map(math.isnan, numbers_in(result.quantities)))
    assert not any("nan" in note.lower().replace("(", " ").split() for note in result.notes)


def assert_builds(instance):
    with suppress(perishlot.PerishlotError):
        for variable in perishlot.build(instance).component_data_objects(pyo.Var):
            assert not any(map(math.isnan, numbers_in([variable.value, variable.bounds])))


def assert_solves(instance, method):
    with suppress(perishlot.NotApplicableError, perishlot.InputError):
        assert_sound(perishlot.solve(instance, method, time_limit=SECONDS))


@pytest.mark.parametrize(("example", "key"), cases(limits=False))
def test_a_field_at_its_extremes(example, key):
    usual = EXAMPLES[example]
    policy = formulation_of(usual).start(usual)
    for instance in ends(lambda value: usual.with_values({key: value})):
        with suppress(perishlot.InputError):
            assert_sound(perishlot.evaluate(instance, policy))
        assert_builds(instance)
        for method in ("auto", *(each.name for each in methods_for(usual.model, "heuristic"))):
            assert_solves(instance, method)


@pytest.mark.parametrize(("example", "key"), cases(limits=True))
def test_a_limit_at_its_extremes(example, key):
    usual = EXAMPLES[example]
    lowest, *_, highest = ends(lambda value: usual.with_values({key: value}))
    # The end at which the limit is hardest to meet.
    assert_solves(lowest if key.startswith("limits.max_") else highest, "auto")


@pytest.mark.parametrize("example", EXAMPLES)
def test_a_policy_at_its_extremes(example):
    instance = EXAMPLES[example]
    usual = dict(formulation_of(instance).start(instance))
    for key, ordinary in usual.items():

        def evaluate(value, key=key, ordinary=ordinary):
            entry = [value] * len(ordinary) if isinstance(ordinary, tuple) else value
            return perishlot.evaluate(instance, usual | {key: entry})

        for result in ends(evaluate):
            assert_sound(result)
