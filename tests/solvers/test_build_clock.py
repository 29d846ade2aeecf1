"""The time limit covers building the model. The clock is a fake, which moves when it is told to."""

from types import SimpleNamespace

import pyomo.environ as pyo
import pytest

import perishlot
from perishlot.solvers import deadline
from perishlot.solvers.running import UNBUILT

CHAIN = perishlot.load("wong-s1")


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=0.0, tick=0.0)

    def monotonic():
        clock.now += clock.tick
        return clock.now

    monkeypatch.setattr(deadline, "time", SimpleNamespace(monotonic=monotonic))
    return clock


def test_a_slow_extension_is_stopped_and_no_unchecked_plan_is_given(clock, caplog):
    def rule(model, step):
        clock.now += 1
        try:
            return model.lot_size["B1"] <= 5000 + step
        except Exception:
            return pyo.Constraint.Skip

    def slow(model):
        model.steps = pyo.Constraint(range(1000), rule=rule)

    result = perishlot.solve(CHAIN, extend=slow, time_limit=10)
    assert (result.status, result.policy, result.bound) == ("unknown", None, None)
    assert UNBUILT in result.notes[0]
    assert clock.now <= 11
    assert not caplog.records


@pytest.mark.parametrize("limit", [2, 8, 14, 20])
def test_no_stage_of_the_build_runs_on(clock, limit):
    clock.tick = 0.01
    many = [{**dict(CHAIN.buyers[0]), "name": f"S{row}", "demand_rate": 50} for row in range(60)]
    extend = perishlot.constraints.freight(capacity=20, price=30)
    result = perishlot.solve(CHAIN.with_values({"buyers": many}), extend=extend, time_limit=limit)
    assert UNBUILT in result.notes[0]
    assert clock.now < limit + 0.2


def test_the_daily_model_is_stopped_and_a_checked_plan_remains(clock):
    clock.tick = 0.01
    result = perishlot.solve(perishlot.load("dairy"), "highs", time_limit=2)
    assert UNBUILT in result.notes
    assert clock.now < 2.2
    assert result.bound is None


def test_a_study_says_that_its_model_took_too_long(clock):
    def slow(model):
        clock.now += 100

    with pytest.raises(perishlot.NotApplicableError, match="time limit"):
        perishlot.limit_prices(CHAIN, extend=slow)
