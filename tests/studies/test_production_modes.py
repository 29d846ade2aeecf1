import json
from concurrent.futures import ThreadPoolExecutor

import pytest

import perishlot
from perishlot._cli.main import run
from perishlot.formulations.continuous_production.modes import both_modes


@pytest.mark.parametrize(
    ("name", "rate", "non_stop_cost"),
    [("wee-2008", None, 1349.8860), ("wong-3-1", 3200, 1349.8860), ("wong-5-2", 3200, 1774.0725)],
)
def test_both_optima_and_the_saving_from_either_model(name, rate, non_stop_cost):
    study = perishlot.production_modes(perishlot.load(name), production_rate=rate)
    batches, non_stop = study
    assert [each["status"] for each in study] == ["optimal", "optimal"]
    assert batches["objective"] == pytest.approx(2699.6621, abs=1e-3)
    assert non_stop["objective"] == pytest.approx(non_stop_cost, abs=1e-3)
    assert non_stop["saving"] == pytest.approx(2699.6621 - non_stop_cost, abs=1e-3)
    assert (batches["cheaper"], non_stop["cheaper"]) == (False, True)


@pytest.mark.parametrize(("fixed_share", "cheaper"), [(0.3, "batches"), (0.4, "non-stop")])
def test_the_choice_turns_where_wongs_table_5_10_says(fixed_share, cheaper):
    settings = {"buyers.B1.ordering_cost": 100}
    for party, holding in [("vendor", 4), ("buyers.B1", 5)]:
        for cost, value in [("holding_cost", holding), ("deterioration_cost", 10 * holding)]:
            settings[f"{party}.{cost}"] = fixed_share * value
            settings[f"{party}.{cost}_over_rate"] = (1 - fixed_share) * value * 3200
    study = perishlot.production_modes(perishlot.load("wong-5-2", settings), production_rate=3200)
    assert [each["mode"] for each in study if each["cheaper"]] == [cheaper]


def test_every_limit_is_carried_over_or_named():
    names = ["max_deterioration_share", "max_batch_size", "min_interval", "max_utilization"]
    settings = dict(zip((f"limits.{name}" for name in names), [0.01, 9000, 0.01, 0.9], strict=True))
    settings |= {"buyers.B2.max_lot_size": 700, "buyers.B3.max_deliveries": 4}
    settings |= {"schedule.common_deliveries": True}
    batches, non_stop, (note,) = both_modes(perishlot.load("wong-s1", settings))
    carried = {limit.key: limit.bound for limit in non_stop.stated_limits()}
    assert carried.pop("limits.max_production_rate") == batches.vendor.production_rate
    assert carried == {key: bound for key, bound in settings.items() if key not in note}
    assert sorted(key.split(".")[-1] for key in carried) == [
        "max_deterioration_share",
        "max_lot_size",
        "min_interval",
    ]
    assert non_stop.whole_days


def test_the_range_of_the_intervals_limits_those_of_batches_too():
    settings = {"schedule.max_cycle_time": 0.04, "buyers.B1.max_supply_rate": 1100}
    study = perishlot.production_modes(perishlot.load("wong-3-1", settings), production_rate=3200)
    assert [each.quantities["interval"][0] for each in study.results] == pytest.approx([0.04] * 2)
    assert any("buyers.B1.max_supply_rate" in note for note in study.notes)


def test_one_mode_may_have_no_plan():
    chain = perishlot.load("wee-2008", {"limits.max_production_rate": 2000})
    study = perishlot.production_modes(chain)
    assert [(each["status"], each["saving"], each["cheaper"]) for each in study] == [
        ("infeasible", None, False),
        ("optimal", None, True),
    ]


@pytest.mark.parametrize(
    ("name", "rate", "message"),
    [
        ("wong-3-1", None, "production_rate: is required"),
        ("wong-3-1", -1, "production_rate"),
        ("wong-3-1", [2000, 3000], "one number"),
        ("wong-3-2", 3200, "no transit_time"),
        ("wong-5-1", 3200, "no fresh_period"),
        ("wong-7-4", None, "needs an instance of batch-production"),
    ],
)
def test_what_cannot_be_compared_is_refused(name, rate, message):
    with pytest.raises(perishlot.PerishlotError, match=message):
        perishlot.production_modes(perishlot.load(name), production_rate=rate)


def test_the_command(capsys):
    assert run(["modes", "wong-3-1", "--production-rate", "2500", "--json"]) == 0
    results = json.loads(capsys.readouterr().out)["results"]
    assert [each["objective"] for each in results] == pytest.approx([2614.0608, 1349.886], abs=1e-3)


def test_the_saving_is_given_in_the_instances_time_unit_wherever_it_is_solved():
    with ThreadPoolExecutor(2) as executor:
        study = perishlot.production_modes(perishlot.load("wee-2008"), executor=executor)
    assert study.notes[0] == f"Producing non-stop saves {study[1]['saving']:,.2f} per year (50.0%)."
