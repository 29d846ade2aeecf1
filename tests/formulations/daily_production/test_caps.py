"""No claim rests on a model that may have cut off the optimum."""

import pyomo.environ as pyo
import pytest

import perishlot
from tests.formulations.daily_production.samples import one_shop

MILK = {"setup_cost": 9, "holding_cost": 0.1, "deterioration_cost": 1, "lost_sale_cost": 2}


@pytest.mark.parametrize(
    ("method", "rate", "case_size"),
    [
        ("highs", 9, None),
        ("scip", 9, None),
        ("exact", 15, 30),
        ("exact", 60, None),
    ],
)
def test_a_huge_batch_that_decays_for_free_is_not_ruled_out(method, rate, case_size):
    """One batch, for one set-up, can serve every day."""
    milk = MILK | {"deterioration_rate": rate, "case_size": case_size}
    result = perishlot.solve(one_shop([30] * 3, product=milk), method, time_limit=None)
    assert result.feasible
    assert result.bound <= 9 + 1e-6
    assert result.status == "feasible" or result.objective == pytest.approx(9)


@pytest.mark.parametrize("method", ["highs", "exact"])
@pytest.mark.parametrize("curb", [{"unit_cost": 0.01}, {"production_rate": 1000}])
def test_steep_decay_is_proven_where_cost_or_the_line_rules_out_huge_batches(method, curb):
    shop = one_shop([30] * 6, product=MILK | {"deterioration_rate": 9} | curb)
    result = perishlot.solve(shop, method)
    cost = 6 * 9 + 180 * curb.get("unit_cost", 0)
    assert (result.status, result.objective) == ("optimal", pytest.approx(cost))


@pytest.mark.parametrize("method", ["highs", "scip"])
def test_an_extension_that_needs_a_huge_batch_is_not_called_infeasible(method):
    def flood(model):
        model.flood = pyo.Constraint(expr=model.production["Milk", 0] >= 1e7)

    result = perishlot.solve(one_shop([3, 3], product=MILK), method, extend=flood)
    assert result.status != "infeasible"
    assert result.bound <= 9 + 1e-6
    assert result.feasible or "a lower production_rate" in " ".join(result.notes)


def test_an_objective_that_rewards_any_amount_has_no_bound():
    def subsidy(model):
        model.objective.expr -= model.supply

    result = perishlot.solve(one_shop([3, 3], product=MILK), "highs", extend=subsidy)
    assert (result.status, result.bound) == ("feasible", None)


def test_an_extension_that_no_amount_could_meet_is_still_infeasible():
    def no_trucks(model):
        model.no_trucks = pyo.Constraint(expr=model.total_deliveries <= 0)

    assert perishlot.solve(one_shop([3, 3]), "highs", extend=no_trucks).status == "infeasible"


def test_a_fast_line_can_be_kept_busy():
    milk = MILK | {"production_rate": 1e6}
    result = perishlot.solve(
        one_shop([3, 3], product=milk, limits={"min_utilization": 0.5}), "highs"
    )
    assert (result.status, result.objective) == ("optimal", pytest.approx(18))


def test_a_share_of_waste_that_only_a_huge_surplus_meets_is_not_called_infeasible():
    """Ten units expire, and what is made and kept wastes a hair less than the limit."""
    milk = {"shelf_life": 2, "opening_stock": [0, 10], "deterioration_rate": "10%", "unit_cost": 1}
    decay = perishlot.evaluate(
        one_shop([0], product=milk | {"opening_stock": None}), {"production": [[1]], "lots": [[0]]}
    ).quantities["waste"]
    shop = one_shop([0], product=milk, limits={"max_deterioration_share": decay + 1e-4})
    cost = 10 * (1 - decay - 1e-4) / 1e-4
    assert perishlot.solve(shop).objective == pytest.approx(cost)
    named = perishlot.solve(shop, "highs")
    assert named.status != "infeasible"
    assert named.bound <= cost * (1 + 1e-6)


def test_demands_of_very_different_sizes_are_read_back():
    milk = MILK | {"production_rate": 3.5e8, "setup_cost": 1e8}
    shop = one_shop([3e8, 1, 4e8], product=milk)
    result = perishlot.solve(shop, "highs")
    assert result.status == "optimal"
    assert result.objective == pytest.approx(2e8, rel=1e-6)
