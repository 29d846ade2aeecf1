import pyomo.environ as pyo
import pytest

import perishlot
from perishlot.formulations.modelling.assembly import write_policy
from perishlot.formulations.three_echelon import FORMULATION

STOCKS = ("raw_material", "manufacturer", "retailer")


def chain(values=None):
    return perishlot.load("singh-1", {"schedule.max_deliveries": 30, **(values or {})})


def every_rate(rate):
    return {f"{stock}.deterioration_rate": rate for stock in STOCKS} | {"discount_rate": rate}


@pytest.mark.parametrize(("count", "cost", "stop"), [(5, 749.55, 11.192), (22, 617.80, 9.702)])
def test_reference_costs_and_production_times(count, cost, stop):
    result = perishlot.evaluate(chain(), {"deliveries": count})
    assert round(result.objective, 2) == cost
    assert round(result.quantities["production_time"], 3) == stop


def test_one_delivery_is_more_than_the_line_can_make():
    result = perishlot.evaluate(chain(), {"deliveries": 1})
    assert (result.status, result.objective) == ("unknown", None)
    assert [check.name for check in result.limits if not check.met] == ["capacity"]


def test_an_early_lot_can_be_late_though_the_batch_fits_the_horizon():
    slow = chain({"manufacturer.production_multiple": 2})
    result = perishlot.evaluate(slow, {"deliveries": 20})
    assert [check.name for check in result.limits if not check.met] == ["capacity"]
    played = FORMULATION.simulate(slow, result.policy)
    assert played.stocks["manufacturer"].levels.min() < -0.1


def test_zero_rates_and_level_demand_give_the_cost_by_triangles():
    values = every_rate(0) | {"demand.growth_rate": 0, "retailer.shortage_ratio": 0.25}
    result = perishlot.evaluate(chain(values), {"deliveries": 4})
    lot, stop = 4 + 0.8, 4 * 4.8 / 3
    unshipped = 3 * stop**2 / 2 + 4 * lot * (20 - stop)
    expected = {
        "raw_material_cost": 100 + 10 * 4 * lot + 3 * stop**2 / 2,
        "manufacturer_cost": 90 + 15 * 4 * lot + 5 * (unshipped - lot * (15 + 10 + 5)),
        "retailer_cost": 4 * (50 + 20 * lot + 6 * 8 + 15 * 0.4 + 35 * 0.2),
    }
    for name, cost in expected.items():
        assert result.quantities[name] == pytest.approx(cost / 20, rel=1e-13)
    assert result.quantities["fill_rate"] == pytest.approx(0.8)
    assert result.quantities["deterioration_share"] == 0


GENTLE = {"demand.growth_rate": 0.1}
CASES = {
    "no ramp": {"demand.ramp_time": 0},
    "ramp ends in stock": GENTLE | {"demand.ramp_time": 2.5},
    "ramp ends in a shortage": GENTLE | {"demand.ramp_time": 3.9},
    "ramp ends at a delivery": GENTLE | {"demand.ramp_time": 4},
    "ramp outlasts production": GENTLE | {"demand.ramp_time": 19},
    "ramp outlasts the horizon": GENTLE | {"demand.ramp_time": 50},
    "zero rates": every_rate(0),
    "tiny rates": every_rate(1e-9),
    "small rates": every_rate(0.006),
    "growth equals every rate": every_rate(0.1) | GENTLE | {"demand.ramp_time": 7},
    "decline equals every rate": every_rate(0.1) | {"demand.growth_rate": -0.1},
    "fast decay": {"manufacturer.deterioration_rate": 10, "manufacturer.production_multiple": 30},
    "no shortage": {"retailer.shortage_ratio": 0},
}


@pytest.mark.parametrize("case", CASES)
def test_simulation_and_pyomo_model_agree_with_the_evaluator(case):
    instance = chain({"manufacturer.production_multiple": 5, **CASES[case]})
    exact = perishlot.evaluate(instance, {"deliveries": 10})
    assert exact.status == "feasible"

    played = perishlot.simulate(instance, exact.policy)
    assert played.objective == pytest.approx(exact.objective, rel=1e-9)
    assert played.deteriorated == pytest.approx(exact.quantities["waste_rate"], abs=1e-9)
    assert min(trace.levels.min() for trace in played.stocks.values()) > -1e-8

    model = perishlot.build(instance)
    write_policy(instance, exact.policy, model)
    modelled = {name: model.component(name).value for name in exact.quantities}
    assert modelled == pytest.approx(exact.quantities, rel=1e-9, abs=1e-12)
    assert min(each.slack() for each in model.component_data_objects(pyo.Constraint)) > -1e-10
    assert model.deliveries.is_integer()


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"demand.growth_rate": 200}, r"demand\.growth_rate: .* is it per week"),
        ({"schedule.max_deliveries": 10**5}, r"schedule\.max_deliveries"),
        ({"retailer.backlog_share": 1.2}, r"retailer\.backlog_share"),
        ({"horizon": 0}, "horizon"),
    ],
)
def test_bad_instances_are_refused(values, message):
    with pytest.raises(perishlot.InputError, match=message):
        chain(values)


def test_the_timeline_delivers_all_that_is_made_if_nothing_spoils():
    result = perishlot.evaluate(chain(every_rate(0)), {"deliveries": 5})
    purchase, start, stop, *lots = FORMULATION.timeline(result.instance, result.policy)
    assert [lot.time for lot in lots] == [0, 4, 8, 12, 16]
    assert purchase.quantity == start.quantity == pytest.approx(sum(lot.quantity for lot in lots))
    assert stop.time == result.quantities["production_time"]
    # Only the lot at time 0 stocks an interval on the ramp.
    assert lots[0].quantity < lots[1].quantity == pytest.approx(lots[4].quantity)
