"""Explanations of infeasibility that an extension causes."""

import pyomo.environ as pyo

import perishlot
from tests.solvers.extension.shop import SHOP


def explained(extend, chain=SHOP):
    result = perishlot.solve(chain, extend=extend)
    assert result.status == "infeasible"
    return result.details["conflict"]["limits"], " ".join(result.notes)


def test_an_objective_with_no_value_is_not_blamed_on_capacity():
    def extend(model):
        model.objective.expr += pyo.log(model.lot_size["A"] - 5000)

    limits, notes = explained(extend)
    assert limits == ["model.objective"]
    assert "the domains of the functions in model.objective" in notes
    assert "production" not in notes


def test_the_addition_comes_before_the_limit_that_it_conflicts_with():
    def extend(model):
        perishlot.define(model, "mass", 2 * model.lot_size["A"])
        model.full = pyo.Constraint(expr=model.mass >= 1500)

    limits, notes = explained(extend, SHOP.with_values({"limits.max_interval": 4}))
    assert limits == ["model.full", "limits.max_interval"]
    assert "has a plan without the extension" in notes
    assert "highest possible value of model.full is 832" in notes


def test_capacity_is_blamed_when_the_instance_itself_has_no_plan():
    def extend(model):
        model.loose = pyo.Constraint(expr=model.lot_size["A"] <= 5000)

    limits, notes = explained(extend, SHOP.with_values({"vendor.production_rate": 120}))
    assert limits == []
    assert "production cannot cover demand" in notes
