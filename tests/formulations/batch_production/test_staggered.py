"""Staggered plans: the evaluator, the simulation and the Pyomo model tell one story."""

import json
import math
from datetime import timedelta

import numpy as np
import pyomo.environ as pyo
import pytest

import perishlot
from perishlot.formulations import batch_production, shared_line
from perishlot.formulations.modelling.assembly import read_policy, write_policy
from tests.formulations.batch_production.samples import (
    random_instance,
    random_policy,
    random_staggered_policy,
    staggered,
)

S1 = perishlot.load("wong-s1")
PLAN = {"cycle_time": "42 days", "deliveries": [1, 1, 1, 2, 2]}
OFFSETS = [0.021176123632, 0.028894640154, 0.040474650169, 0.007696304085, 0.017317610065]


def sample(seed):
    rng = np.random.default_rng(seed)
    instance = staggered(random_instance(rng))
    return instance, random_staggered_policy(instance, rng)


@pytest.mark.parametrize("seed", range(30))
def test_equal_offsets_give_the_published_model(seed):
    rng = np.random.default_rng(seed)
    instance = random_instance(rng)
    policy = random_policy(instance, rng)
    together, same = (perishlot.evaluate(each, policy) for each in (instance, staggered(instance)))
    assert same.feasible
    assert len(set(same.policy.offsets)) == 1
    for name, value in together.quantities.items():
        assert same.quantities[name] == pytest.approx(value, rel=1e-11, abs=1e-9), name


@pytest.mark.parametrize("seed", range(25))
def test_the_simulation_agrees(seed):
    instance, policy = sample(seed)
    result, played = perishlot.evaluate(instance, policy), perishlot.simulate(instance, policy)
    assert perishlot.verify(result).details["verification"]["agrees"]
    assert played.objective == pytest.approx(result.objective, rel=1e-9)
    assert played.produced * policy.cycle_time == pytest.approx(result.quantities["batch_size"])
    for trace in played.stocks.values():
        assert (trace.times[0], trace.times[-1]) == (0, pytest.approx(policy.cycle_time))
        assert np.diff(trace.times).min() >= 0


@pytest.mark.parametrize("seed", range(15))
def test_the_pyomo_model_agrees_and_admits_the_plan(seed):
    instance, policy = sample(seed)
    result, model = perishlot.evaluate(instance, policy), perishlot.build(instance)
    write_policy(instance, result.policy, model)
    for name, expected in result.quantities.items():
        values = [pyo.value(each) for each in model.component(name).values()]
        assert values == pytest.approx(np.atleast_1d(expected), rel=1e-8, abs=1e-9), name
    for part in model.component_data_objects((pyo.Var, pyo.Constraint)):
        value = part.value if part.ctype is pyo.Var else pyo.value(part.body)
        slack = 1e-9 * max(1, abs(value))
        assert part.lb is None or value >= part.lb - slack, part.name
        assert part.ub is None or value <= part.ub + slack, part.name
    assert read_policy(instance, model).offsets == pytest.approx(policy.offsets, rel=1e-9)


@pytest.mark.parametrize("speed", [1e7, math.inf])
@pytest.mark.parametrize("rate", [0, 1e-12, 1e-6, 1, 100])
def test_every_rate_of_decay_is_priced_accurately(rate, speed):
    instance = staggered(
        S1.with_values({"deterioration_rate": rate, "vendor.production_rate": speed})
    )
    policy = {"cycle_time": "12 days", "deliveries": [1, 2, 3, 4, 6]}
    policy["offsets"] = [0.04, 0.01, 0.005, 0.003, 0.001]
    result = perishlot.evaluate(instance, policy)
    assert result.feasible
    assert perishlot.simulate(instance, policy).objective == pytest.approx(result.objective, 1e-10)


@pytest.mark.parametrize(
    ("policy", "buyer"),
    [
        (PLAN | {"offsets": [*OFFSETS[:3], 0.0076, OFFSETS[4]]}, "B4"),
        (PLAN | {"offsets": [0, *OFFSETS[1:]]}, "B1"),
        # Each first lot is made in time, but the second lot of B4 takes the line from B2.
        (
            PLAN | {"deliveries": [1, 1, 1, 6, 2], "offsets": [0.017, 0.025, 0.036, 0.003, 0.013]},
            "B2",
        ),
    ],
)
def test_a_lot_may_not_leave_before_it_is_made(policy, buyer):
    result = perishlot.evaluate(staggered(S1), policy)
    assert [(each.name, each.member) for each in result.limits if not each.met] == [
        ("lots_ready", buyer)
    ]
    assert perishlot.simulate(staggered(S1), policy).stocks["vendor"].levels.min() < -1


def test_a_million_deliveries_are_checked_too():
    instance = staggered(S1).with_values(
        {"schedule.calendar": "continuous", "schedule.max_deliveries": 10**6}
    )
    policy = {"cycle_time": 0.1, "deliveries": [10**6] * 5}
    assert perishlot.evaluate(instance, policy).feasible
    assert not perishlot.evaluate(instance, policy | {"offsets": [2e-8] * 5}).feasible


@pytest.mark.parametrize(
    ("instance", "offsets", "message"),
    [
        (S1, OFFSETS, "need schedule.staggered"),
        (staggered(S1), OFFSETS[:4], "has 4 entries for 5 buyers"),
        (staggered(S1), [-1, *OFFSETS[1:]], "offsets"),
    ],
)
def test_offsets_that_do_not_fit_are_refused(instance, offsets, message):
    with pytest.raises(perishlot.InputError, match=message):
        perishlot.evaluate(instance, PLAN | {"offsets": offsets})


def test_only_staggered_results_have_the_new_keys():
    plain = perishlot.evaluate(S1, PLAN)
    for text in (plain.to_json(), plain.policy.model_dump_json(), S1.model_dump_json()):
        assert "offsets" not in text
        assert "staggered" not in text
    result = perishlot.evaluate(staggered(S1), PLAN | {"offsets": OFFSETS})
    assert perishlot.Result.from_dict(json.loads(result.to_json())) == result


def test_schedules_pass_between_models_unless_a_setting_would_be_lost():
    line = perishlot.load("wong-7-4").to_dict()
    assert shared_line.SharedLine(**line | {"schedule": batch_production.Schedule()})
    chain = perishlot.BatchProduction(**S1.to_dict() | {"schedule": shared_line.Schedule()})
    assert not chain.schedule.staggered
    with pytest.raises(perishlot.InputError, match="has no such setting"):
        shared_line.SharedLine(**line | {"schedule": batch_production.Schedule(staggered=True)})


def test_the_dated_plan_sends_each_first_lot_at_its_offset():
    result = perishlot.evaluate(staggered(S1), PLAN | {"offsets": OFFSETS})
    start, *events = perishlot.dated_plan(result, "2027-03-01")
    assert (start["event"], str(start["when"])) == ("production start", "2027-03-01 00:00:00")
    for name, offset, count in zip(S1.member_names, OFFSETS, PLAN["deliveries"], strict=True):
        days = [(e["when"] - start["when"]) / timedelta(1) for e in events if e["party"] == name]
        assert days == pytest.approx(365 * offset + 42 * np.arange(count) / count, abs=1e-5)
