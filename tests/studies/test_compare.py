import pandas as pd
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
