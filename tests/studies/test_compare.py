from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pyomo.environ as pyo
import pytest

import perishlot


def by_method(study):
    return {record["method"]: record for record in study}


def test_the_published_heuristic_stands_beside_the_proven_optimum():
    study = perishlot.compare(perishlot.load("wong-s5", {"limits.max_deterioration_share": 0.007}))
    heuristic, best, heedless = (by_method(study)[m] for m in ("greedy-waste", "auto", "two-stage"))
    assert (heuristic["status"], round(heuristic["objective"], 2)) == ("feasible", 233_993.17)
    assert (best["status"], round(best["objective"], 2)) == ("optimal", 232_723.92)
    assert heuristic["gap_to_best"] == pytest.approx(233_993.17 / 232_723.92 - 1, abs=1e-7)
    assert (heedless["status"], heedless["gap_to_best"]) == ("unknown", None)
    assert "one buyer" in " ".join(study.notes)
    assert len(pd.DataFrame(study)) == len(study.results)


def test_an_approximation_shows_its_claim_and_its_true_cost():
    rows = by_method(
        perishlot.compare(perishlot.load("ghiami-williams-2"), ["ghiami-williams", "auto"])
    )
    assert round(rows["ghiami-williams"]["claimed_objective"]) == 55_727
    assert round(rows["ghiami-williams"]["objective"]) == 46_443
    assert round(rows["auto"]["objective"]) == 42_120


def test_all_adds_every_back_end():
    rows = by_method(perishlot.compare(perishlot.load("wee-2008"), "all"))
    statuses = {name: rows[name]["status"] for name in ("exact", "scip", "highs", "ipopt")}
    assert statuses == {
        "exact": "optimal",
        "scip": "optimal",
        "highs": "optimal",
        "ipopt": "feasible",
    }


def test_a_misspelt_method_is_an_error_and_another_models_is_left_out():
    chain = perishlot.load("wong-s1")
    with pytest.raises(perishlot.InputError, match="did you mean two-stage"):
        perishlot.compare(chain, ["auto", "two-stge"])
    study = perishlot.compare(chain, ["newton", "auto"])
    assert list(by_method(study)) == ["auto"]
    assert "continuous-production" in study.notes[0]


def share_a_truck(model):
    model.truck = pyo.Constraint(expr=model.lot_size["B4"] + model.lot_size["B5"] <= 4000)


@pytest.mark.parametrize("edited", [False, True], ids=["extend", "edited model"])
def test_methods_side_by_side_give_what_they_give_in_turn(edited):
    chain, methods = perishlot.load("wong-s1"), ["auto", "yan", "two-stage", "highs"]
    subject = perishlot.build(chain, extend=share_a_truck) if edited else chain

    def outline(**where):
        extend = None if edited else share_a_truck
        study = perishlot.compare(subject, methods, extend=extend, **where)
        return [(row["method"], row["status"], row["objective"]) for row in study], study.notes

    in_turn = outline()
    assert [status for _, status, _ in in_turn[0]] == ["optimal", "unknown", "optimal"]
    assert outline(jobs=2) == in_turn
    with ThreadPoolExecutor(2) as threads:
        assert outline(executor=threads) == in_turn


def test_ctrl_c_keeps_the_methods_that_have_finished():
    def press_after_one(task, done, total):
        if done:
            raise KeyboardInterrupt

    study = perishlot.compare(perishlot.load("wong-s1"), progress=press_after_one)
    assert (list(by_method(study)), study.interrupted) == (["two-stage"], True)


def test_ctrl_c_keeps_the_best_policy_of_the_method_that_it_stops(shop):
    def stopped(problem):
        problem.offer({"lot_size": 144.0})
        raise KeyboardInterrupt

    perishlot.register_method(perishlot.Method(name="stopped", run=stopped, model="shop"))
    study = perishlot.compare(shop(), ["square-root", "stopped", "by-the-gross"])
    assert [(row["method"], row["status"]) for row in study] == [
        ("square-root", "optimal"),
        ("stopped", "feasible"),
    ]
    assert study.interrupted
