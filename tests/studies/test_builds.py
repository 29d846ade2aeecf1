"""A study builds an extended model no more often than it must, and never uses a stale one."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import pyomo.environ as pyo
import pytest

import perishlot
from perishlot import constraints
from perishlot.data.examples import example_text
from perishlot.studies.builds import Builds
from tests.formulations.daily_production.samples import one_shop

CHAIN = perishlot.load("wong-s1", {"schedule.calendar": "days", "schedule.max_deliveries": 4})
FEES = [0, 150, 900]


class Counted:
    def __init__(self, function):
        self.function, self.calls = function, 0

    def __call__(self, model):
        self.calls += 1
        self.function(model)


def fee(model, amount=100):
    model.fee = pyo.Param(initialize=amount, mutable=True)
    model.trips = pyo.Expression(expr=2 * model.delivery_rate)
    model.objective.expr += model.fee * model.trips


def fee_as_a_number(model, amount=100):
    model.fee = pyo.Param(initialize=amount, mutable=True)
    model.objective.expr += pyo.value(model.fee) * 2 * model.delivery_rate


def fee_that_the_gate_rewrites(model, amount=100):
    fee(model, amount)
    model.docks = pyo.Var(domain=pyo.Set(initialize=[1, 4, 9]))
    model.enough = pyo.Constraint(expr=model.docks * 300 >= model.fee)
    model.objective.expr += model.docks


def objectives(study):
    return [record["objective"] for record in study]


def test_a_frontier_builds_once_and_agrees_with_separate_solves():
    extend = Counted(fee)
    study = perishlot.frontier(CHAIN, "cycle_time", points=3, extend=extend, heuristics="yan")
    assert extend.calls == 1
    curve = [record for record in study if not record["heuristic"]]
    limited = [CHAIN.with_values({"limits.max_cycle_time": each["limit"]}) for each in curve]
    alone = [perishlot.solve(each, extend=fee).objective for each in limited]
    assert len(set(alone)) == 3
    assert objectives(curve) == pytest.approx(alone)


@pytest.mark.parametrize(
    ("function", "builds"), [(fee, 1), (fee_that_the_gate_rewrites, 1), (fee_as_a_number, 4)]
)
def test_a_parameter_is_varied_in_one_model_unless_its_value_was_taken(function, builds):
    extend = Counted(function)
    study = perishlot.sensitivity(CHAIN, {"model.fee": FEES}, extend=extend)
    alone = [perishlot.solve(CHAIN, extend=lambda m, x=x: function(m, x)).objective for x in FEES]
    assert objectives(study) == pytest.approx(alone)
    assert extend.calls == builds


def test_one_parameter_goes_back_when_the_next_key_is_varied():
    vary = {"model.fee": ["+100%"], "limits.max_cycle_time": ["1 year"]}
    extend = Counted(fee)
    doubled, loose = study = perishlot.sensitivity(CHAIN, vary, extend=extend)
    assert (doubled["base_value"], doubled["value"], extend.calls) == (100, 200, 1)
    assert loose["objective"] == pytest.approx(loose["base_objective"])
    assert doubled["objective"] > loose["objective"]
    assert doubled["model.trips"] == pytest.approx(2 * doubled["delivery_rate"])
    assert "model.trips" in str(study)


@pytest.mark.parametrize(
    "read",
    [
        lambda model: model.instance.limits.max_cycle_time,
        lambda model: model.instance.to_dict()["limits"]["max_cycle_time"],
        lambda model: model.instance.stated_limits()[0].bound,
        lambda model: model.limits.max_cycle_time.ub,
        lambda model: model.find_component("limits.max_cycle_time").ub,
    ],
)
def test_an_extension_that_reads_a_limit_is_built_for_each(read):
    def halve(model):
        model.half = pyo.Constraint(expr=model.cycle_time <= read(model) / 2)

    builds = Builds(halve)
    for limit in (0.5, 0.4):
        _, extension = builds.prepare(CHAIN.with_values({"limits.max_cycle_time": limit}))
        assert extension.model.half.ub == limit / 2


def test_a_formulation_that_reads_limits_is_built_for_each():
    extend = Counted(lambda model: model.total_cost.setub(1e9))
    builds = Builds(extend)
    for share in (0.5, 0.4):
        builds.prepare(one_shop([5, 3]).with_values({"limits.max_deterioration_share": share}))
    assert extend.calls == 2


def test_the_ready_made_families_share_a_model():
    extend = Counted(constraints.emissions_tax(0.05, per_delivery=40))
    builds = Builds(extend)
    for changes in ({}, {"limits.max_lot_size": 3000}, {"model.emissions_tax_price": 1}):
        builds.prepare(CHAIN.with_values(changes))
    assert extend.calls == 1


def test_a_frontier_over_a_quantity_of_the_extension():
    extend = Counted(fee)
    study = perishlot.frontier(CHAIN, "trips", points=3, extend=extend, heuristics=())
    assert extend.calls == 1
    last = study[-1]
    own = CHAIN.with_values({"limits.max_delivery_rate": last["limit"] / 2})
    assert last["objective"] == pytest.approx(perishlot.solve(own, extend=fee).objective)
    assert last["value"] <= last["limit"] < study[0]["value"]


def test_the_other_studies_build_once(tmp_path):
    def truck(model):
        model.truck = pyo.Constraint(expr=model.lot_size["B4"] + model.lot_size["B5"] <= 4000)

    limited = CHAIN.with_values({"limits.max_lot_size": 2500})
    plan = {"cycle_time": "36 days", "deliveries": [1, 2, 2, 2, 2]}
    (tmp_path / "a.toml").write_text(example_text("wong-s1"))
    with ThreadPoolExecutor(2) as threads:
        for study in (
            lambda extend: perishlot.limit_prices(limited, extend=extend),
            lambda extend: perishlot.compare(limited, ["yan", "auto"], policy=plan, extend=extend),
            lambda extend: perishlot.compare(limited, extend=extend, executor=threads),
            lambda extend: perishlot.batch(tmp_path, extend=extend),
        ):
            assert study(extend := Counted(truck))
            assert extend.calls == 1


def test_a_limit_on_a_defined_quantity_is_priced_and_its_definition_is_not():
    def trips(model):
        perishlot.define(model, "trips", 2 * model.delivery_rate)

    [record] = perishlot.limit_prices(CHAIN.with_values({"model.max_trips": 100}), extend=trips)
    assert record["limit"] == "max_trips"
    assert record["objective_without"] == pytest.approx(perishlot.solve(CHAIN).objective)
    assert record["price"] > 0


def test_a_worker_keeps_the_model_between_tasks():
    sent = pickle.dumps(Builds(constraints.dock_limit(6000)))
    first, second = (pickle.loads(sent).prepare(CHAIN)[1] for _ in range(2))
    assert first is second


def test_the_base_case_is_solved_once():
    study = perishlot.sensitivity(CHAIN, {"vendor.setup_cost": ["0%", "+0%", "+10%"]})
    assert study.results[0] is study.results[1] is not study.results[2]
