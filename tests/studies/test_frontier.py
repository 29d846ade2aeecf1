from itertools import pairwise

import pytest

import perishlot
from perishlot import InputError, frontier


def cost(lot):
    return 20_000 / lot + 2 * lot


def test_waste_is_priced_against_the_free_plan_and_the_next_looser_one(shop):
    study = frontier(shop(), "waste_rate", [10, 60, 25], heuristics=())
    assert [record["limit"] for record in study] == [10, 60, 25]
    tight, loose, middle = study
    assert tight["extra_cost"] == pytest.approx(cost(20) - cost(100))
    assert tight["cost_per_unit_avoided"] == pytest.approx((cost(20) - cost(100)) / 40)
    assert tight["marginal_cost_per_unit"] == pytest.approx((cost(20) - cost(50)) / 15)
    assert middle["marginal_cost_per_unit"] == pytest.approx((cost(50) - cost(100)) / 25)
    assert (loose["extra_cost"], loose["cost_per_unit_avoided"]) == (0, None)
    assert [result.objective for result in study.results] == [r["objective"] for r in study]


@pytest.mark.parametrize("smallest", [40, 97])
def test_the_default_range_ends_near_the_tightest_limit_that_can_be_met(shop, smallest):
    study = frontier(shop(smallest_lot=smallest), "lot_size", points=6, heuristics=())
    assert [record["status"] for record in study] == ["optimal"] * 6
    assert (study[0]["limit"], study[0]["value"]) == (None, 100)
    assert smallest <= study[-1]["value"] <= smallest + 0.2 * (100 - smallest)


def test_a_quantity_that_cannot_move_gives_one_point(shop):
    study = frontier(shop(smallest_lot=100), "lot_size", heuristics=())
    assert len(study) == 1
    assert study.notes == ("No plan with a lower lot_size was found.",)


def test_a_lower_limit_and_the_instances_own(shop):
    study = frontier(shop(limits={"min_lot_size": 300}), "min_lot_size", points=4)
    assert [record["value"] for record in study if not record["heuristic"]] == [100, 200, 300, 400]
    assert [(r["method"], r["value"]) for r in study if r["heuristic"]] == [("by-the-gross", 144)]
    assert "replaced" in study.notes[0]


def test_a_heuristic_that_heeds_the_limit_has_a_point_at_each():
    names = ["two-stage", "greedy-waste"]
    study = frontier(perishlot.load("wong-s5"), values=["0.7%", "0.6%", "0.5%"], heuristics=names)
    found = {(record["method"], record["limit"]): record["objective"] for record in study}
    assert found["auto", 0.007] == pytest.approx(232_723.92, abs=0.01)
    assert found["greedy-waste", 0.007] == pytest.approx(233_993.17, abs=0.01)
    assert [method for method, _ in found] == ["auto"] * 3 + ["two-stage"] + ["greedy-waste"] * 3


def test_a_count_for_each_buyer_takes_whole_limits():
    study = frontier(perishlot.load("wong-s1"), "min_deliveries", heuristics=())
    assert [record["limit"] for record in study] == [None, 2, 3, 4]
    assert all(a["objective"] <= b["objective"] for a, b in pairwise(study))
    assert [r["value"] for r in study] == [min(r.policy.deliveries) for r in study.results]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"quantity": "lot_sise"}, "did you mean lot_size"),
        ({"values": [2]}, "max_deterioration_share"),
        ({"values": []}, "is empty"),
        ({"points": 1}, "points: "),
        ({"heuristics": "two-stag"}, "did you mean two-stage"),
    ],
)
def test_mistakes(options, message):
    with pytest.raises(InputError, match=message):
        frontier(perishlot.load("wong-s1"), **options)


def test_a_time_is_limited_and_shown_in_whole_days():
    study = frontier(perishlot.load("wong-s5"), "cycle_time", points=3, heuristics=())
    assert [365 * record["limit"] for record in study[1:]] == pytest.approx([45, 18])
    assert [line.split()[:3] for line in str(study).splitlines()[-3:]] == [
        ["none", "optimal", "72"],
        ["45", "optimal", "44"],
        ["18", "optimal", "18"],
    ]


def test_a_heuristic_that_does_not_apply_is_told_from_one_that_fails():
    chain = perishlot.load("wong-s1", {"limits.max_deterioration_share": 0.001})
    study = frontier(chain, "batch_size", [1e5], heuristics=["yan", "two-stage"])
    refusal, failure = study.notes
    assert refusal.startswith("yan does not apply")
    assert failure == "No feasible plan from two-stage."
