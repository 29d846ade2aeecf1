import pyomo.environ as pyo
import pytest

import perishlot
from perishlot import InputError, limit_prices


def prices_in(study):
    return {record["limit"]: record["price"] for record in study}


def test_a_limit_with_slack_can_cost_money():
    free = perishlot.solve(perishlot.load("wong-s5"))
    study = limit_prices(perishlot.load("wong-s5", {"limits.max_deterioration_share": 0.007}))
    [record] = study
    assert record["slack"] > 0
    assert (record["binding"], record["proven"]) == (False, True)
    assert record["price"] == pytest.approx(232_723.92 - free.objective, abs=0.01)
    assert "in spite of slack" in study.notes[0]


def test_limits_that_cover_for_each_other_are_also_priced_together(shop):
    study = limit_prices(shop(limits={"max_lot_size": 50, "max_waste_rate": 25, "min_lot_size": 1}))
    assert prices_in(study) == pytest.approx(
        {"limits.max_lot_size": 0, "limits.min_lot_size": 0, "limits.max_waste_rate": 0, "all": 100}
    )
    assert [record["binding"] for record in study] == [True, False, True, None]


@pytest.mark.filterwarnings("error")
def test_an_extensions_constraints_and_bounds_are_priced(shop):
    def extend(model):
        model.bin = pyo.Constraint(expr=model.waste_rate <= 20)
        model.lot_size.setub(50)

    study = limit_prices(shop(), extend=extend)
    assert prices_in(study) == pytest.approx({"bin": 80, "lot_size": 0, "all": 180}, abs=1e-3)
    assert (study[0]["origin"], study[0]["bound"], study[0]["binding"]) == ("extension", 20, True)


def test_a_fixed_variable_is_set_free(shop):
    study = limit_prices(shop(), extend=lambda model: model.lot_size.fix(200))
    assert prices_in(study) == pytest.approx({"lot_size": 100})


def test_a_long_column_of_limits_is_priced_whole_or_by_name():
    free = perishlot.load("wong-s5")
    chain = free.with_values({"buyers.*.max_interval": "10 days"})
    [whole] = limit_prices(chain)
    assert whole["limit"] == "buyers.*.max_interval"
    assert whole["objective_without"] == pytest.approx(perishlot.solve(free).objective)
    study = limit_prices(chain, "buyers.B1.max_interval")
    assert 0 < study[0]["price"] < whole["price"]
    lifted = study.results[1].instance
    assert [buyer.name for buyer in lifted.buyers if buyer.max_interval is None] == ["B1"]
    with pytest.raises(InputError, match=r"did you mean buyers\.B1\.max_interval"):
        limit_prices(chain, "buyers.B1.max_intervl")


def test_an_infeasible_instance_shows_which_limits_to_drop(shop):
    study = limit_prices(shop(smallest_lot=50, limits={"max_lot_size": 40, "max_waste_rate": 90}))
    assert [record["status"] for record in study] == ["optimal", "infeasible", "optimal"]
    assert set(prices_in(study).values()) == {None}
    assert "without: limits.max_lot_size, all" in study.notes[0]


def test_no_limits(shop):
    study = limit_prices(shop())
    assert (study, study.notes) == ([], ("There are no limits to price.",))
