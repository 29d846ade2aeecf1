"""What the box search makes of a user's additions, on the two-warehouse model."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest

import perishlot
from perishlot.solvers.deadline import Deadline
from perishlot.solvers.exact.boxes.search import run
from perishlot.solvers.problem import Problem
from perishlot.solvers.solve import prepare
from tests.formulations.two_warehouse.samples import scan

CHAIN = perishlot.load("ghiami-5-1")
OPTIMUM = 1040.7901


def exact(extend):
    return perishlot.solve(CHAIN, "exact", extend=extend)


def test_a_constraint_on_a_variable_that_an_equation_defines():
    def cap_emissions(model):
        model.emissions = pyo.Var()
        model.count = pyo.Constraint(
            expr=model.emissions == 3 * model.waste_rate + 20 / model.interval
        )
        model.cap = pyo.Constraint(expr=model.emissions <= 60)

    result, tried = exact(cap_emissions), scan(CHAIN).quantities
    allowed = 3 * tried["waste_rate"] + 20 / tried["interval"] <= 60
    assert result.status == "optimal"
    assert result.variables["emissions"] == pytest.approx(60)
    assert 0.99 * result.objective < tried["total_profit"][allowed].max() <= result.bound


def test_an_equation_with_an_added_integer():
    def whole_pallets(model):
        model.pallets = pyo.Var(domain=pyo.Integers, bounds=(0, 50))
        model.whole = pyo.Constraint(expr=model.lot_size == 150 * model.pallets)

    result = exact(whole_pallets)
    fixed = {"limits.min_lot_size": 600, "limits.max_lot_size": 600}
    assert (result.status, result.variables["pallets"]) == ("optimal", 4)
    assert result.objective == pytest.approx(perishlot.solve(CHAIN.with_values(fixed)).objective)


@pytest.mark.parametrize(("rent", "rents"), [(200, True), (400, False)])
def test_a_changed_objective(rent, rents):
    def charge_rent(model):
        model.objective.expr -= rent * model.rents

    result = exact(charge_rent)
    assert result.status == "optimal"
    assert (result.policy.rented_time > 0) == rents
    assert result.objective > OPTIMUM - rent - 1e-3


def test_every_decision_fixed():
    policy = {"rented_time": 1, "shortage_time": 0, "deliveries": 4, "own_stock": 200}

    def fix_all(model):
        for name, value in policy.items():
            model.component(name).fix(value)

    result = exact(fix_all)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(perishlot.evaluate(CHAIN, policy).objective)


def test_a_contradiction_is_proven():
    def contradict(model):
        model.odd = pyo.Constraint(expr=model.order_size <= model.lot_size - 1)

    _, extension = prepare(CHAIN, contradict)
    assert run(Problem(CHAIN, extension=extension)).infeasible


@pytest.mark.parametrize(("least", "proven"), [(0.1, True), (1.25, False)])
def test_a_constraint_that_it_cannot_read_is_still_checked(least, proven):
    def seasonal(model):
        model.season = pyo.Constraint(expr=pyo.atan(model.interval) >= least)

    result = exact(seasonal)
    assert (result.status == "optimal") == proven
    assert any("model.season uses atan" in note for note in result.notes) != proven
    assert result.bound == pytest.approx(OPTIMUM)
    assert not result.feasible or np.arctan(result.quantities["interval"]) >= least


def test_an_objective_with_an_unbounded_variable_is_refused_by_name():
    def overtime(model):
        model.extra = pyo.Var(bounds=(0, None))
        model.cover = pyo.Constraint(expr=model.extra >= model.lot_size - 400)
        model.objective.expr -= model.extra

    with pytest.raises(perishlot.NotApplicableError, match="extra, which has no finite bounds"):
        exact(overtime)


def test_a_search_that_is_cut_short_gives_a_valid_bound():
    class ThreeRounds(Deadline):
        looks = 0

        @property
        def passed(self):
            self.looks += 1
            return self.looks > 3

    problem = Problem(CHAIN, deadline=ThreeRounds(None))
    problem.deadline.looks = -math.inf  # Building the model looks at the deadline too.
    assert problem.model is not None
    problem.deadline.looks = 0
    outcome = run(problem)
    assert outcome.solver_status == "stopped"
    assert outcome.policy is not None
    assert outcome.bound > OPTIMUM + 1
